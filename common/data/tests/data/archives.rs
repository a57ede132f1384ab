use std::fs;

use ocdl_data::{Corpus, LoadError, Loader, Raster, Search, StoreError};
use tempfile::TempDir;

use crate::files::{npy, pixel, tar, zip};

async fn search(folder: &TempDir, data: &str, search: &Search) -> Corpus {
    let data = folder.path().join(data).to_str().unwrap().parse().unwrap();
    Corpus::search(&data, search).await.unwrap()
}

/// Each image as `key=value`, or as `key!` if it cannot be read.
async fn contents(folder: &TempDir, data: &str, wanted: &Search) -> String {
    let Corpus { store, manifest, census, .. } = search(folder, data, wanted).await;
    let loader = wanted.loader(&store);
    let mut found = Vec::new();
    for (index, key) in manifest.keys().enumerate() {
        found.push(match load(&loader, manifest.address(index)).await {
            Ok(raster) => format!("{key}={}", (255.0 * raster.signal(1)[[0, 0, 0]]).round()),
            Err(_) => format!("{key}!"),
        });
    }
    found.extend(census.unreachable.keys().map(|key| format!("{key}!")));
    found.join(" ")
}

fn folder_with(files: &[(&str, &[u8])]) -> TempDir {
    let folder = TempDir::new().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

#[tokio::test]
async fn member_names_are_never_paths_and_never_collide() {
    let names = ["../../a.pgm", "/etc/b.pgm", "./c\t.pgm", "d.pgm", "./d.pgm", "d.cls", "._d.pgm"];
    for (name, archive) in [("x.tar", tar(&names)), ("x.zip", zip(&names))] {
        let folder = folder_with(&[(name, &archive)]);
        let found = contents(&folder, name, &Search::default()).await;
        assert_eq!(found, "__/__/a.pgm=0 c_.pgm=2 d.pgm=3 d~2.pgm=4 etc/b.pgm=1");
    }
}

#[tokio::test]
async fn damage_costs_only_the_member_that_it_touches() {
    let names = ["a.pgm", "b.pgm", "c.pgm"];
    let (mut tarred, mut zipped) = (tar(&names), zip(&names));
    let joined = [tar(&["a.pgm"]), tar(&["z.pgm"])].concat();
    tarred[3 * 512 + 2] ^= 1;
    let mut holed = tar(&names);
    holed[1536..3072].fill(0);
    let second = zipped.windows(5).position(|name| name == b"b.pgm").unwrap();
    zipped[second + 10] ^= 1;
    let folder = folder_with(&[
        ("e.tar", &[]),
        ("h.tar", &holed),
        ("j.tar", &joined),
        ("t.tar", &tarred),
        ("z.zip", &zipped),
    ]);
    assert_eq!(
        contents(&folder, "", &Search::default()).await,
        "h.tar/a.pgm=0 h.tar/c.pgm=2 j.tar/a.pgm=0 j.tar/z.pgm=0 t.tar/a.pgm=0 t.tar/c.pgm=2 \
         z.zip/a.pgm=0 z.zip/b.pgm! z.zip/c.pgm=2 \
         e.tar/(byte 0)! h.tar/(byte 1536)! t.tar/(byte 1536)!"
    );
}

#[tokio::test]
async fn the_limit_on_bytes_holds_for_members_once_unpacked_and_not_for_archives() {
    let (tarred, zipped) = (tar(&["a.pgm"]), zip(&["a.pgm"]));
    let (folder, mut search) =
        (folder_with(&[("t.tar", &tarred), ("z.zip", &zipped)]), Search::default());
    search.reading.limits.max_bytes = pixel(0).len() as u64;
    assert!(zipped.len() < 400 && tarred.len() > 2000);
    assert_eq!(contents(&folder, "", &search).await, "t.tar/a.pgm=0 z.zip/a.pgm=0");
    search.reading.limits.max_bytes -= 1;
    assert_eq!(contents(&folder, "", &search).await, "t.tar/a.pgm! z.zip/a.pgm!");
}

#[tokio::test]
async fn globs_and_lists_take_archives_and_stacks_for_folders() {
    let (archive, stack) = (tar(&["a.pgm", "b.pgm"]), npy("|u1", false, "(2, 1, 1)", &[7, 8]));
    let folder = folder_with(&[("1.tar", &archive), ("2.tar", &archive), ("s.npy", &stack)]);
    fs::create_dir(folder.path().join("3.tar")).unwrap();
    fs::write(folder.path().join("3.tar/a.pgm"), pixel(9)).unwrap();
    let cases = [
        ("", "*b.pgm", "", "1.tar/b.pgm=1 2.tar/b.pgm=1"),
        ("", "2.tar", "*a.pgm", "2.tar/b.pgm=1"),
        ("", "s.npy/1", "", "s.npy/1=8"),
        ("", "", "[12].tar", "3.tar/a.pgm=9 s.npy/0=7 s.npy/1=8"),
        ("2.tar\n1.tar/b.pgm", "", "", "1.tar/b.pgm=1 2.tar/a.pgm=0 2.tar/b.pgm=1"),
        ("s.npy/0\n3.tar/a.pgm\n1.tar/c.pgm", "", "", "1.tar/c.pgm! 3.tar/a.pgm=9 s.npy/0=7"),
    ];
    for (list, include, exclude, expected) in cases {
        let (mut search, path) = (Search::default(), folder.path().join("list.txt"));
        fs::write(&path, list).unwrap();
        search.layout.axes = "nyx".parse().ok();
        search.selection.manifest = (!list.is_empty()).then_some(path);
        search.selection.include = include.split_whitespace().map(Into::into).collect();
        search.selection.exclude = exclude.split_whitespace().map(Into::into).collect();
        assert_eq!(contents(&folder, "", &search).await, expected);
    }
}

#[tokio::test]
async fn an_index_is_not_used_on_a_file_of_another_size() {
    let folder = folder_with(&[("t.tar", &tar(&["a.pgm"]))]);
    let Corpus { store, manifest, .. } = search(&folder, "", &Search::default()).await;
    fs::write(folder.path().join("t.tar"), tar(&["b.pgm", "a.pgm"])).unwrap();
    let loaded = load(
        &Loader::new(store, Default::default(), Default::default(), 1 << 30),
        manifest.address(0),
    )
    .await;
    assert!(matches!(loaded, Err(LoadError::Store(StoreError::Refused(..)))));
}

#[tokio::test]
async fn an_image_of_a_stack_is_read_from_its_own_bytes_if_they_lie_together() {
    for (is_fortran, bytes) in [(false, 6), (true, 24)] {
        let stack = npy("|u1", is_fortran, "(4, 2, 3)", &[0; 24]);
        let (folder, mut wanted) = (folder_with(&[("s.npy", &stack)]), Search::default());
        wanted.layout.axes = "nyx".parse().ok();
        let Corpus { store, manifest, .. } = search(&folder, "s.npy", &wanted).await;
        let header = if is_fortran { stack.len() - 24 } else { 0 };
        assert_eq!(store.get(manifest.address(3)).await.unwrap().size(), (header + bytes) as u64);
    }
}

async fn load(loader: &Loader, address: &str) -> Result<Raster, LoadError> {
    loader.fetch(address, |_| 0).await?.decode(|raster| raster)
}
