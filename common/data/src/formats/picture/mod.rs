//! PNG, JPEG, WebP, BMP, GIF and PNM, each of which holds one picture.

mod loss;
mod metadata;
mod read;
mod write;

use bytes::Bytes;
use image::ImageFormat::{self, Bmp, Gif, Jpeg, Png, WebP};
use ndarray::ArrayView3;
use ocdl_settings::{Layout, Reading};

pub use self::write::encode_png;
use super::file::{Encoded, Header, ImageFile};
use super::format::{Description, Format, Holds, Opened, Single, Sink};
use crate::image::Decoded;
use crate::{Original, Raster};

pub(super) struct Picture(pub ImageFormat);

impl Format for Picture {
    fn describe(&self) -> Description {
        let (name, extensions, written): (_, &[_], &[_]) = match self.0 {
            Png => ("PNG", &["png"], &["png"]),
            Jpeg => ("JPEG", &["jpg", "jpeg", "jpe", "jfif"], &["jpg", "jpeg"]),
            WebP => ("WebP", &["webp"], &["webp"]),
            Bmp => ("BMP", &["bmp"], &["bmp"]),
            Gif => ("GIF", &["gif"], &[]),
            _ => ("PNM", &["pgm", "ppm", "pnm", "pbm"], &["pgm", "ppm", "pnm"]),
        };
        Description { name, holds: Holds::Picture, extensions, written, is_lossy: self.0 == Jpeg }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        image::guess_format(head).is_ok_and(|format| format == self.0)
    }

    fn open(&self, file: Bytes, reading: Reading, _: &Layout) -> Opened {
        ImageFile::new(File { header: read::header(&file, self.0)?, file, format: self.0 }, reading)
    }

    fn loss(&self, original: &Original, raster: &Raster) -> Option<String> {
        loss::of(self.0, original, raster)
    }

    fn sink(&self, _: Option<usize>) -> Box<dyn Sink> {
        let format = self.0;
        let encode = move |original: &Original, values: ArrayView3<'_, f32>| {
            write::encode(format, original, values)
        };
        Box::new(Single(encode, Vec::new()))
    }

    #[cfg(test)]
    fn example(&self, images: ArrayView3<'_, u8>) -> crate::contract::Files {
        let ((_, rows, columns), mut file) = (images.dim(), std::io::Cursor::new(Vec::new()));
        let pixel = |x, y| image::Rgb([images[[0, y as usize, x as usize]]; 3]);
        image::RgbImage::from_fn(columns as u32, rows as u32, pixel)
            .write_to(&mut file, self.0)
            .unwrap();
        file.into_inner().into()
    }
}

struct File {
    file: Bytes,
    format: ImageFormat,
    header: Header,
}

impl Encoded for File {
    fn header(&self) -> Header {
        self.header
    }

    fn decode(&self) -> Opened<Decoded> {
        read::decode(&self.file, self.format, self.header)
    }

    fn original(&self, raster: &Raster, _: bool) -> Opened<Original> {
        metadata::original(&self.file, self.format, &raster.decoded)
    }
}
