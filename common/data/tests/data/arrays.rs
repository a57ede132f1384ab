use ndarray::Array3;
use ocdl_data::{CodedImage, Original, decode_dictionary, encode_dictionary, has_filters_first};
use ocdl_math::{Coefficient, Dictionary, Shape, SparseCode};

use crate::files::{npy, read};

pub fn codes_file() -> Vec<u8> {
    CodedImage::encode_all([&codes()].into_iter())
}

fn codes() -> CodedImage {
    let plane = |filter| {
        SparseCode::new((4, 5), vec![Coefficient { row: 3, column: 1, filter, value: -0.5 }])
            .unwrap()
    };
    let lowpass = Array3::from_shape_fn((3, 4, 3), |(i, j, c)| (i + j + c) as f32);
    CodedImage {
        planes: vec![plane(0), plane(1), plane(1)],
        filters: 2,
        missing: Some(lowpass.mapv(|value| value == 2.0)),
        original: Original::of_floats(lowpass.dim(), None),
        lowpass,
        channel_scales: None,
        dictionary: Some(7),
    }
}

#[test]
fn dictionaries_load_in_either_order_and_precision_with_singleton_axes() {
    let singles: Vec<u8> =
        [0f32, 4.0, 1.0, 5.0, 2.0, 6.0, 3.0, 7.0].iter().flat_map(|v| v.to_le_bytes()).collect();
    let doubles: Vec<u8> =
        [0f64, 2.0, 1.0, 3.0, 4.0, 6.0, 5.0, 7.0].iter().flat_map(|v| v.to_be_bytes()).collect();
    for shape in ["(2, 2, 2)", "(2, 2, 1, 2)", "(2, 2, 1, 1, 2)"] {
        for file in [npy("<f4", false, shape, &singles), npy(">f8", true, shape, &doubles)] {
            assert_eq!(
                decode_dictionary(file.to_vec().into(), None).unwrap().values(),
                [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]
            );
        }
    }
    for (dtype, shape) in
        [("<f4", "(4, 2)"), ("<f4", "(1, 1, 2, 2, 2)"), ("<i4", "(2, 2, 2)"), ("<f4", "(2, 2, 3)")]
    {
        assert!(
            decode_dictionary(npy(dtype, false, shape, &singles).to_vec().into(), None).is_err(),
            "{dtype} {shape}"
        );
    }
}

#[test]
fn dictionaries_are_written_in_sporco_shapes() {
    for (channels, shape) in [(1, "(2, 4, 5"), (3, "(2, 4, 3, 5"), (7, "(2, 4, 7, 5")] {
        let dictionary = Dictionary::random(Shape::new(5, 2, 4, channels).unwrap(), 0);
        let file = encode_dictionary(&dictionary);
        assert!(String::from_utf8_lossy(&file).contains(shape));
        assert_eq!(decode_dictionary(file.to_vec().into(), None).unwrap(), dictionary);
    }
}

#[test]
fn an_image_in_fortran_order_is_not_transposed() {
    let signal = read(&npy("|u1", true, "(2, 3)", &[0, 153, 51, 204, 102, 255])).unwrap().signal(1);
    assert_eq!(signal.into_raw_vec_and_offset().0, [0.0, 0.2, 0.4, 0.6, 0.8, 1.0]);
}

#[test]
fn codes_round_trip() {
    assert_eq!(CodedImage::decode_all(&codes_file(), 2).unwrap(), [codes()]);
    assert!(CodedImage::decode_all(&codes_file(), 4).is_err());
}

#[test]
fn a_dictionary_with_its_filters_first_is_noticed() {
    for size in [[8, 8, 1, 32], [8, 8, 3, 16], [1, 32, 1, 32], [4, 8, 1, 8]] {
        let dictionary = Dictionary::random(Shape::try_from(size).unwrap(), 0);
        assert!(!has_filters_first(&dictionary), "{size:?}");
        let order = if size[2] == 1 { [3, 0, 2, 1] } else { [3, 2, 0, 1] };
        let moved = Dictionary::from_array(dictionary.to_array().permuted_axes(order).view());
        assert!(has_filters_first(&moved.unwrap()), "{size:?}");
    }
}

#[test]
fn wide_integers_keep_one_scale_however_large_they_are() {
    for top in [255i64, 256, -1, 1 << 22] {
        let file =
            |shape| npy("<i8", false, shape, &[51, top, 0, 0].map(i64::to_le_bytes).concat());
        let values = |shape| read(&file(shape)).unwrap().signal(1).into_raw_vec_and_offset().0;
        assert_eq!(values("(2, 2)"), [0.2, top as f32 / 255.0, 0.0, 0.0]);
        assert_eq!(values("(4,)"), [51.0, top as f32, 0.0, 0.0]);
    }
}

#[test]
fn a_shape_that_is_no_picture_gets_the_likely_axes() {
    for (shape, axes) in [("(2, 5, 5)", "--axes nyx"), ("(5, 5, 2)", "--axes yxn")] {
        let error = read(&npy("|u1", false, shape, &[0; 50])).err().unwrap();
        assert!(error.to_string().contains(axes), "{error}");
    }
}
