use std::fs;
use std::path::Path;

use futures::FutureExt;
use ocdl_data::{Corpus, CorpusError, Credentials, Loader, Manifest, Search, Store, StoreError};
use ocdl_settings::{Location, Reading, Selection};
use tempfile::TempDir;

use crate::files::{encoded, gradient};

fn store(folder: &Path) -> Store {
    Store::open(folder.to_str().unwrap().parse().unwrap(), Credentials::Required).unwrap()
}

async fn listed(folder: &Path, text: &[u8]) -> Result<Corpus, CorpusError> {
    fs::write(folder.join("list"), text).unwrap();
    let selection = Selection { manifest: Some(folder.join("list")), ..Selection::default() };
    search(store(folder).root(), selection).await
}

#[cfg(unix)]
#[tokio::test]
async fn odd_names_are_listed_in_order_and_can_be_read() {
    use std::os::unix::fs::symlink;

    let folder = TempDir::new().unwrap();
    let names = ["%41.png", "[1].PNG", "a b/c?.png", "a\\b.png", "scan#123", "é.png"];
    fs::create_dir(folder.path().join("a b")).unwrap();
    names.iter().for_each(|name| fs::write(folder.path().join(name), name).unwrap());
    symlink(".", folder.path().join("loop")).unwrap();
    symlink("nowhere", folder.path().join("dangling.png")).unwrap();

    let corpus = search(store(folder.path()).root(), Selection::default()).await.unwrap();
    assert_eq!(corpus.manifest.keys().collect::<Vec<_>>(), names);
    assert_eq!(corpus.census.unreachable.keys().collect::<Vec<_>>(), ["dangling.png"]);
    for name in names {
        assert_eq!(corpus.store.read(name).await.unwrap().unwrap(), name.as_bytes());
    }
}

#[tokio::test]
async fn lists_of_keys_are_read_however_they_were_saved() {
    let folder = TempDir::with_prefix("photos").unwrap();
    fs::write(folder.path().join("b.png"), "").unwrap();
    let plain = "b.png\na/é.png\n";
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let name = folder.path().file_name().unwrap().display();
    let forms = [
        plain.into(),
        "\u{feff}b.png\r\n\r\n  a/é.png \t\r\nb.png".into(),
        "./b.png\r\"a/é.png\"\r".into(),
        format!("{}/b.png\na/\na/é.png", store(folder.path()).root()).into(),
        format!("b.png\n{}", folder.path().join("a").join("é.png").display()).into(),
        utf16(&format!("\u{feff}{plain}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{plain}"), u16::to_be_bytes),
        format!("{name}/b.png\n../{name}//a/é.png").into(),
    ];
    for text in forms {
        let corpus = listed(folder.path(), &text).await.unwrap();
        assert_eq!(corpus.manifest.keys().collect::<Vec<_>>(), ["a/é.png", "b.png"], "{text:?}");
    }
    for text in [&b"a\r\ncaf\xe9.png"[..], b"a\n../b.png", b"a\n/elsewhere/b.png", b"a\nb.png\t7"] {
        assert!(listed(folder.path(), text).await.err().unwrap().to_string().contains("line 2 "));
    }
    // These lead to another folder of the same name.
    for text in [format!("/{name}/b.png"), format!("../../{name}/b.png")] {
        let refusal = listed(folder.path(), text.as_bytes()).await.err().unwrap();
        assert!(refusal.to_string().contains("not a path inside"));
    }
    let unmarked = listed(folder.path(), &utf16(plain, u16::to_le_bytes)).await.err().unwrap();
    assert!(unmarked.to_string().contains("UTF-16 without a byte-order mark"));

    let inner = format!("{name}/b.png");
    fs::create_dir(folder.path().join(name.to_string())).unwrap();
    fs::write(folder.path().join(&inner), "").unwrap();
    assert!(listed(folder.path(), inner.as_bytes()).await.unwrap().manifest.keys().eq([&inner]));
    let found = format!("{name}/{inner}");
    assert!(listed(folder.path(), found.as_bytes()).await.unwrap().manifest.keys().eq([&inner]));
}

#[tokio::test]
async fn a_list_of_keys_is_not_ignored_when_the_data_is_one_file() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("a.png");
    fs::write(&file, "a.png").unwrap();
    let selection = Selection { manifest: Some(file.clone()), ..Selection::default() };
    let opened = search(store(&file).root(), selection).await;
    assert!(matches!(opened, Err(CorpusError::KeyList(..))));
}

#[tokio::test]
async fn a_manifest_of_several_parts_is_stored_and_checked() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("-first"), "").unwrap();
    let text: String = (1..10_000)
        .rev()
        .map(|index| format!("{index:01000}\n"))
        .chain(["-first".into()])
        .collect();
    let Corpus { store, manifest, .. } = listed(folder.path(), text.as_bytes()).await.unwrap();
    assert!(manifest.keys().is_sorted() && manifest.len() == 10_000);
    manifest.save(&store, "stored").await.unwrap();
    let loaded = Manifest::load(&store, "stored", manifest.checksum()).await.unwrap().unwrap();
    assert!(loaded.keys().eq(manifest.keys()));
    assert!(Manifest::load(&store, "stored", !manifest.checksum()).await.unwrap().is_none());
}

#[tokio::test]
async fn creating_succeeds_only_for_the_first_or_the_same_contents() {
    let folder = TempDir::new().unwrap();
    let store = store(folder.path());
    store.create("a/b", "mine".into()).await.unwrap();
    store.create("a/b", "mine".into()).await.unwrap();
    assert!(matches!(store.create("a/b", "theirs".into()).await, Err(StoreError::Exists(_))));
}

#[tokio::test]
async fn images_beyond_the_memory_budget_are_loaded_one_at_a_time() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("a"), encoded(&gradient(), image::ImageFormat::Png)).unwrap();
    let loader = Loader::new(store(folder.path()), Reading::default(), Default::default(), 1 << 20);
    let first = loader.fetch("a", |_| 1 << 30).await.unwrap();
    let mut second = loader.fetch("a", |_| 1 << 30).boxed();
    assert!(
        tokio::time::timeout(std::time::Duration::from_millis(100), &mut second).await.is_err()
    );
    drop(first);
    assert_eq!(second.await.unwrap().decode(|raster| raster.size()).unwrap(), (12, 20));
}

async fn search(data: &Location, selection: Selection) -> Result<Corpus, CorpusError> {
    Corpus::search(data, &Search { selection, ..Search::default() }).await
}
