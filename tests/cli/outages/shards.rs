//! The shards of a corpus share what they find in archives.

use std::time::Duration;

use ndarray::Array3;

use super::with_store;
use crate::support::{Fault, Scratch, eventually, tar_of};

fn call(out: &str, shard: u32, shards: u32) -> String {
    format!("encode run s3://shards --iterations 1 --out s3://out/{out} --shard {shard}/{shards}")
}

/// Fills the tars with files that are far larger than their headers, and returns their size.
fn enlarge(scratch: &Scratch) -> u64 {
    scratch.write_floats(
        "one.npy",
        &Array3::from_shape_fn((50, 50, 1), |(i, j, _)| (i / 9 + j / 7) as f32 / 16.0),
    );
    let (mut builder, member) = (tar::Builder::new(Vec::new()), scratch.read("one.npy"));
    for index in 0..12 {
        let mut header = tar::Header::new_gnu();
        header.set_size(member.len() as u64);
        builder.append_data(&mut header, format!("{index}.npy"), &member[..]).unwrap();
    }
    let tar = builder.into_inner().unwrap();
    (0..4).for_each(|n| scratch.write(&format!("shards/{n}.tar"), &tar));
    4 * tar.len() as u64
}

#[test]
fn shards_read_archives_about_twice_in_all_whether_they_run_together_or_in_turn() {
    let (scratch, cloud) = with_store();
    let size = enlarge(&scratch);
    scratch.run("encode run shards --iterations 1 --out whole");
    // The walks of shards that begin together then overlap.
    cloud.inject(|method, path| {
        (method == "GET" && path.ends_with(".tar"))
            .then_some(Fault::Delay(Duration::from_millis(50)))
    });
    for (out, together) in [("together", 8), ("in-turn", 1)] {
        let before = cloud.served();
        for group in (0..8).collect::<Vec<_>>().chunks(together) {
            let shards: Vec<_> =
                group.iter().map(|&shard| scratch.spawn(&call(out, shard, 8))).collect();
            shards.into_iter().for_each(|shard| drop(shard.exits(0)));
        }
        let times = (cloud.served() - before) as f64 / size as f64;
        assert!((1.0..2.1).contains(&times), "{out}: {times}");
        assert!(scratch.files(&format!("out/{out}")) == scratch.files("whole"));
    }
}

#[test]
fn a_shard_that_is_killed_while_it_walks_an_archive_holds_up_no_other_for_good() {
    let (scratch, cloud) = with_store();
    cloud.inject(|method, path| {
        (method == "GET" && path.ends_with("2.tar"))
            .then_some(Fault::Delay(Duration::from_secs(600)))
    });
    let victim = scratch.spawn(&call("codes", 0, 2));
    eventually("a walk", || (cloud.refused() > 0).then_some(()));
    victim.kill();
    cloud.inject(|_, _| None);
    for shard in [0, 1].map(|shard| scratch.spawn(&call("codes", shard, 2))) {
        shard.exits(0);
    }
    assert_eq!(scratch.files("out/codes").len(), 20);
}

#[test]
fn an_archive_that_is_replaced_by_one_of_the_same_size_is_walked_again() {
    let (scratch, _cloud) = with_store();
    let padded = |seeds| [tar_of(seeds), vec![0; 1 << 15]].concat()[..1 << 15].to_vec();
    for seeds in [0..3, 30..34] {
        scratch.write("shards/0.tar", padded(seeds));
        scratch.run(&call("codes", 0, 1));
    }
    assert!(scratch.path("out/codes/0.tar/33.png.npz").exists());
}
