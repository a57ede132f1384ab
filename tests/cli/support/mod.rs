//! A scratch folder with a small corpus, and ways to run `ocdl` in it.

mod cloud;
mod cluster;
mod dialects;
mod kind;
mod process;
mod relay;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use image::{GrayImage, Luma};
use ndarray::Array3;
use ocdl_data::{ImageFile, Original, OutputFormat, Raster, Writer};
use ocdl_settings::{Axes, Reading};
use serde_json::Value;
use tempfile::TempDir;

pub use self::cloud::{Cloud, Fault, Provider};
pub use self::cluster::{Coordinator, free_address, get};
pub use self::kind::Kind;
pub(crate) use self::kind::under_both_kinds;
pub use self::process::{Finished, Process};
pub use self::relay::slow_uplink;

/// A dictionary small enough to learn in a moment.
pub const SMALL: &str = "--filters 6 --filter-size 5";
pub const IMAGES: u64 = 10;
/// Markup that a file's name can hold on this system, and how a page must spell it.
pub const MARKUP: (&str, &str) = if cfg!(windows) {
    ("&lt;img src=x", "&#38;lt;img src=x")
} else {
    ("<img src=x>", "&#60;img src=x&#62;")
};

pub struct Scratch {
    folder: TempDir,
    pub variables: Vec<(String, String)>,
}

impl Scratch {
    /// A folder whose `data` holds ten pictures.
    pub fn new() -> Self {
        let scratch = Self { folder: TempDir::new().unwrap(), variables: Vec::new() };
        (0..IMAGES).for_each(|seed| scratch.write(&format!("data/{seed}.png"), png(seed)));
        scratch
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.variables.push((name.into(), value.into()));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Copies all that is in `source` to `folder`.
    pub fn copy(&self, source: &Path, folder: &str) {
        for key in dialects::keys(source) {
            self.write(&format!("{folder}/{key}"), fs::read(source.join(&key)).unwrap());
        }
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    pub fn json_lines(&self, name: &str) -> Vec<Value> {
        json_lines(&String::from_utf8(self.read(name)).unwrap())
    }

    pub fn write_floats(&self, name: &str, image: &Array3<f32>) {
        self.write_array(name, image, None);
    }

    pub fn write_array(&self, name: &str, image: &Array3<f32>, axes: Option<Axes>) {
        let mut writer = Writer::new(OutputFormat::of(name).unwrap(), None);
        let raster = Raster::of_values(image.clone());
        writer.push(&Original::of_floats(image.dim(), axes), &raster).unwrap();
        self.write(name, writer.finish().unwrap());
    }

    pub fn image(&self, name: &str) -> Array3<f32> {
        let raster =
            ImageFile::open(self.read(name).into(), Reading::default(), &Default::default())
                .unwrap()
                .decode(0)
                .unwrap();
        raster.signal(raster.channels())
    }

    /// The files below `folder`, but for hidden ones.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let names = dialects::keys(&self.path(folder)).into_iter();
        let visible = names.filter(|name| !name.starts_with('.'));
        visible.map(|name| (name.clone(), self.read(&format!("{folder}/{name}")))).collect()
    }

    pub fn dictionary(&self, run: &str) -> Vec<u8> {
        self.read(&format!("{run}/dictionary.npy"))
    }

    /// The names of the files in a run's checkpoint folder that end in `suffix`, in order.
    pub fn checkpoints(&self, run: &str, suffix: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(run).join("checkpoints")).into_iter().flatten();
        let names = entries
            .map(|entry| format!("{run}/checkpoints/{}", entry.unwrap().file_name().display()));
        let mut names: Vec<_> = names.filter(|name| name.ends_with(suffix)).collect();
        names.sort();
        names
    }

    /// Runs `program` here, with none of the caller's variables, so that it can find no cloud.
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.current_dir(self.folder.path()).env_clear().envs(self.variables.clone());
        // Windows has no sockets without this one.
        command.envs(std::env::var_os("SYSTEMROOT").map(|folder| ("SYSTEMROOT", folder)));
        command
    }

    pub fn spawn(&self, arguments: &str) -> Process {
        Process::start(self.command(env!("CARGO_BIN_EXE_ocdl")).args(arguments.split_whitespace()))
    }

    /// Runs it from a shell, after a `prelude` that ends in `exec`.
    pub fn spawn_under(&self, prelude: &str, arguments: &str) -> Process {
        let script = format!("{prelude} '{}' {arguments}", env!("CARGO_BIN_EXE_ocdl"));
        Process::start(self.command("/bin/sh").args(["-c", &script]))
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> Finished {
        self.spawn(arguments).exits(0)
    }

    /// Runs a call that must end with `code` and a last line that holds all of `words`.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, code: i32, words: &[&str]) {
        let finished = self.spawn(arguments).exits(code);
        let error = &finished.stderr[finished.stderr.rfind("error: ").expect(&finished.stderr)..];
        assert!(words.iter().all(|word| error.contains(word)), "{arguments}: {error}");
    }

    /// The dictionary that local mode learns with `flags`.
    #[track_caller]
    pub fn local(&self, flags: &str) -> Vec<u8> {
        let run = format!("local-{}", fastrand::u64(..));
        self.run(&format!("train data --out {run} {flags}"));
        self.dictionary(&run)
    }
}

/// Overlapping rectangles, whose edges are there to be learned.
pub fn picture(seed: u64, height: u32, width: u32) -> GrayImage {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut image = GrayImage::from_pixel(width, height, Luma([128]));
    for _ in 0..height * width / 200 + 1 {
        let (x, y, side, shade) = (rng.u32(..width), rng.u32(..height), rng.u32(4..20), rng.u8(..));
        for (i, j) in
            (x..width.min(x + side)).flat_map(|i| (y..height.min(y + side)).map(move |j| (i, j)))
        {
            image.put_pixel(i, j, Luma([shade]));
        }
    }
    image
}

pub fn png(seed: u64) -> Vec<u8> {
    let mut bytes = std::io::Cursor::new(Vec::new());
    picture(seed, 48, 41 + seed as u32 % 16).write_to(&mut bytes, image::ImageFormat::Png).unwrap();
    bytes.into_inner()
}

/// A tar of the pictures with these `seeds`.
pub fn tar_of(seeds: std::ops::Range<u64>) -> Vec<u8> {
    tar_with(seeds.map(|seed| (format!("{seed}.png"), seed)))
}

/// A tar of pictures, each given by its name and its seed.
pub fn tar_with(members: impl IntoIterator<Item = (impl AsRef<Path>, u64)>) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, seed) in members {
        let (mut header, bytes) = (tar::Header::new_gnu(), png(seed));
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    builder.into_inner().unwrap()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

/// Polls until `check` gives a value. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(started.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}
