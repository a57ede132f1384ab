//! Small files in the formats whose parsers are ocdl's own.

use serde_json::json;

pub const TABLES: [&str; 3] = [
    "Sampling rate: 5 Hz\n# a,\"b\"\n1.5,2\n,\n-3e2,NaN\n4,5.25\n6,7\n",
    "\u{feff}Zeit;U;Notiz\r\n(ms);mV;\r\n0;1,5;\r\n4;;an\r\n8;1.002,5;\r\n16;3;\r\n20;3;\r\n",
    "date\tx\n12/31/2023 11:59:59 PM\t1\n1/1/2024 12:00:00 AM\t2\n1/1/2024 12:00:01 AM\t4\n",
];

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// Its struct has a rate, and a cell with a 4×6 array of bytes.
pub fn mat_with_a_struct() -> Vec<u8> {
    let matrix = |class, [rows, columns]: [u32; 2], name: &[u32], rest: &[u8]| {
        let body =
            [words(&[6, 8, class, 0, 5, 8, rows, columns]), words(name), rest.into()].concat();
        [words(&[14, body.len() as u32]), body].concat()
    };
    let array = matrix(9, [4, 6], &[1, 0], &[&words(&[2, 24])[..], &[9; 24]].concat());
    let (rate, cell) =
        (matrix(6, [1, 1], &[1, 0], &words(&[0x1_0002, 250])), matrix(1, [1, 1], &[1, 0], &array));
    let fields = [words(&[0x4_0005, 4, 1, 8]), b"fs\0\0c\0\0\0".into(), rate, cell].concat();
    [&[b' '; 124][..], b"\0\x01IM", &matrix(2, [1, 1], &[0x1_0001, b's'.into()], &fields)].concat()
}

/// An EDF+ and a BDF+ file of two records, with one signal and annotations.
pub fn edfs() -> [Vec<u8>; 2] {
    [(&b"0       "[..], "EDF", 2), (b"\xffBIOSEMI", "BDF", 3)].map(|(version, name, width)| {
        let fixed =
            format!("{:176}{:<8}{:44}{:<8}{:<8}{:<4}", "", 768, format!("{name}+D"), 2, 1, 2);
        let labels = format!("{:16}{:192}", "C3", format!("{name} Annotations"));
        let ends = [-5, 5, -99, 99].map(|end| format!("{end:<8}{end:<8}")).concat();
        let signals = format!("{labels}{ends}{:160}{:<8}{:<72}", "", 6, 4);
        let record = |onset| {
            [vec![7; 6 * width], format!("+{onset}\x14\x14{}", "\0".repeat(4 * width - 4)).into()]
                .concat()
        };
        [version, fixed.as_bytes(), signals.as_bytes(), &record(0), &record(1)].concat()
    })
}

/// A group of version 2, and an array of version 3 in a shard, as `fuzzing::zarr` takes them.
pub fn zarrs() -> [Vec<u8>; 2] {
    let second = json!({
        "zarr_format": 2, "shape": [2, 9], "chunks": [2, 6], "dtype": "<i2", "order": "F", "fill_value": -1,
        "filters": [{"id": "delta", "dtype": "<i2"}, {"id": "shuffle", "elementsize": 2}], "compressor": null,
    });
    let stated = json!({"_ARRAY_DIMENSIONS": ["c", "time"], "fs": 9, "scale_factor": 2, "channels": ["a", "b"]});
    let inner =
        json!([{"name": "transpose", "configuration": {"order": [1, 0]}}, {"name": "bytes"}]);
    let shards =
        json!({"chunk_shape": [2, 3], "codecs": inner, "index_codecs": [{"name": "bytes"}]});
    let third = json!({
        "zarr_format": 3, "node_type": "array", "shape": [3, 3], "data_type": "uint8", "fill_value": 0,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [4, 3]}},
        "codecs": [{"name": "sharding_indexed", "configuration": shards}],
    });
    let index = [0, 6, u64::MAX, u64::MAX].map(u64::to_le_bytes);
    let group = format!(
        "a/.zattrs\n{stated}\n--\na/0.0\n{}\n--\n.zgroup\n{{}}\n--\na/.zarray\n{second}",
        "\x01".repeat(24)
    );
    [
        group.into(),
        [b"c/0/0\nabcdef", index.as_flattened(), format!("\n--\nzarr.json\n{third}").as_bytes()]
            .concat(),
    ]
}

/// One for each codec of `fuzzing::chunk`, with sixteen bytes.
pub fn chunks() -> [Vec<u8>; 4] {
    let (lz, lz4) = ([1, 7, 8, 0xE0, 3, 1, 1, 9, 9], [0x25, 7, 8, 2, 0, 0x50, 1, 2, 3, 4, 5]);
    let blosc =
        [&[2, 1, 0x04, 2][..], &words(&[16, 16, 24 + lz.len() as u32, 20, lz.len() as u32]), &lz]
            .concat();
    let blocks = [0, 16, 16, lz4.len() as u32].map(u32::to_be_bytes);
    let all: [&[&[u8]]; 4] = [
        &[&[0], &blosc],
        &[&[1], &lz],
        &[&[2], &words(&[16]), &lz4],
        &[&[3], blocks.as_flattened(), &lz4],
    ];
    all.map(<[&[u8]]>::concat)
}
