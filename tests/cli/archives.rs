//! Runs on archives.

use crate::support::{Coordinator, IMAGES, SMALL, Scratch, png, tar_of};

#[test]
fn shards_learn_what_their_folder_does_and_are_indexed_only_once() {
    let scratch = Scratch::new();
    scratch.write("shards/a.tar", tar_of(0..4));
    scratch.write("shards/b.tar", tar_of(4..IMAGES));
    scratch.run(&format!("train shards --out run {SMALL} --samples 10 --test shards/a.tar"));
    // A second indexing would lose the member behind this header. Its time hides the change.
    let (mut damaged, file) = (tar_of(0..4), scratch.path("shards/a.tar"));
    let written = file.metadata().unwrap().modified().unwrap();
    damaged[0] ^= 1;
    scratch.write("shards/a.tar", damaged);
    std::fs::File::options().write(true).open(file).unwrap().set_modified(written).unwrap();
    scratch.run(&format!("train shards --out run {SMALL} --samples 30 --strict"));
    assert_eq!(scratch.dictionary("run"), scratch.local(&format!("{SMALL} --samples 30")));
}

#[test]
fn a_damaged_member_is_skipped_by_its_name() {
    let (scratch, mut bytes) = (Scratch::new(), tar_of(0..IMAGES));
    bytes[512..600].fill(0);
    scratch.write("shards/a.tar", bytes);
    scratch.run(&format!("train shards --out run {SMALL} --epochs 1"));
    let skipped = scratch.json_lines("run/skipped.jsonl");
    assert_eq!((skipped.len(), &skipped[0]["key"]), (1, &"a.tar/0.png".into()));
}

#[test]
fn a_run_stops_with_nothing_skipped_while_its_archive_is_another() {
    let scratch = Scratch::new();
    let flags = format!("a.tar --out run {SMALL} --samples 20 --store-timeout 1s");
    scratch.write("a.tar", tar_of(0..IMAGES));
    let coordinator = Coordinator::start(&scratch, &flags);
    scratch.write("a.tar", tar_of(1..IMAGES));
    let _worker = coordinator.worker("");
    let log = coordinator.process.exits(1).stderr;
    assert!(log.contains("a.tar") && log.contains("when it was indexed"), "{log}");
    scratch.write("a.tar", tar_of(0..IMAGES));
    scratch.run(&format!("train {flags}"));
    scratch.write("a.tar", tar_of(1..IMAGES));
    scratch.refuses(&format!("train {flags}"), 2, &["a.tar has changed"]);
    assert_eq!(scratch.dictionary("run"), scratch.local(&format!("{SMALL} --samples 20")));
}

#[test]
fn a_compressed_tar_is_refused_with_the_remedy() {
    let scratch = Scratch::new();
    for name in ["shards/a.tar.gz", "misnamed.tar"] {
        scratch.write(name, b"\x1f\x8b\x08\0\0\0\0\0");
    }
    for data in ["shards", "shards/a.tar.gz", "misnamed.tar"] {
        scratch.refuses(&format!("train {data} --out run"), 2, &["compressed tar", "gunzip"]);
    }
}

#[test]
fn a_list_made_by_find_works_from_any_folder() {
    let scratch = Scratch::new();
    scratch.write("data/data/0.png", png(1));
    for (list, keys) in [("data/0.png\n./data/3.png", 2), ("data/1.png\ndata/data/0.png\n2.png", 3)]
    {
        scratch.write("lists/keys.txt", list);
        let found = scratch.run("inspect data --manifest lists/keys.txt").stdout;
        assert!(found.starts_with(&format!("{keys} images")) && found.contains("0 unreadable"));
    }
}
