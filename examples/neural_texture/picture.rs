//! The picture to learn, and how one is read from a file.

use std::{error::Error, fs, io::Cursor, path::Path};

use bevy::prelude::*;
use image::{
    DynamicImage, ImageDecoder, RgbImage, codecs::png::PngDecoder, imageops::FilterType,
    metadata::Orientation,
};
use zune_jpeg::{
    JpegDecoder,
    zune_core::{bytestream::ZCursor, colorspace::ColorSpace, options::DecoderOptions},
};

/// As large as it is shown.
pub const MAX_SIDE: u32 = 512;
const MAX_FILE_BYTES: u64 = 1 << 30;
const MAX_PIXELS: u64 = 1 << 28;

#[derive(Resource)]
pub struct Picture {
    pub size: UVec2,
    /// Red, green and blue in sRGB, from 0 to 1, row by row.
    pub colors: Vec<f32>,
}

impl Picture {
    pub fn open(path: &Path) -> Result<Self, String> {
        let image = decode(path).map_err(|error| format!("{}: {error}", path.display()))?;
        // What is transparent shows as black.
        let mut pixels = image.into_rgba8();
        for pixel in pixels.pixels_mut() {
            let alpha = u16::from(pixel[3]);
            pixel.0 = pixel.0.map(|channel| (u16::from(channel) * alpha / 255) as u8);
        }
        let mut image = DynamicImage::from(pixels);
        if image.width().max(image.height()) > MAX_SIDE {
            image = image.resize(MAX_SIDE, MAX_SIDE, FilterType::Triangle);
        }
        let size = uvec2(image.width(), image.height());
        Ok(Self { size, colors: image.into_rgb32f().into_raw() })
    }

    /// The middle of each pixel, where the longer side goes from 0 to 1.
    pub fn places(&self) -> Vec<f32> {
        let (width, side) = (self.size.x, self.size.max_element() as f32);
        let place = |at| ((uvec2(at % width, at / width).as_vec2() + 0.5) / side).to_array();
        (0..self.size.element_product()).flat_map(place).collect()
    }
}

/// It goes by the contents and not by the name, and turns a photo upright.
fn decode(path: &Path) -> Result<DynamicImage, Box<dyn Error>> {
    let about = fs::metadata(path)?;
    if !about.is_file() || about.len() > MAX_FILE_BYTES {
        return Err(format!("it is not a file of at most {MAX_FILE_BYTES} bytes").into());
    }
    let bytes = fs::read(path)?;
    let check_size = |(width, height): (u32, u32)| match u64::from(width) * u64::from(height) {
        1..=MAX_PIXELS => Ok(()),
        _ => Err(format!("it is {width} by {height}, and may have 1 to {MAX_PIXELS} pixels")),
    };
    let (mut image, orientation) = match bytes[..] {
        [0x89, b'P', b'N', b'G', ..] => {
            let mut png = PngDecoder::new(Cursor::new(&bytes))?;
            check_size(png.dimensions())?;
            let orientation = png.orientation().ok();
            (DynamicImage::from_decoder(png)?, orientation)
        }
        [0xff, 0xd8, ..] => {
            let longest = usize::from(u16::MAX);
            let options = DecoderOptions::default().jpeg_set_out_colorspace(ColorSpace::RGB);
            let options = options.set_max_width(longest).set_max_height(longest);
            let mut jpeg = JpegDecoder::new_with_options(ZCursor::new(&bytes), options);
            jpeg.decode_headers()?;
            let info = jpeg.info().ok_or("it has no header")?;
            let (width, height) = (info.width.into(), info.height.into());
            check_size((width, height))?;
            let orientation = jpeg.exif().and_then(|exif| Orientation::from_exif_chunk(exif));
            let pixels = RgbImage::from_raw(width, height, jpeg.decode()?);
            (pixels.ok_or("its colours cannot be turned into RGB")?.into(), orientation)
        }
        _ => return Err("it is not a PNG or JPEG file: convert it to one of those".into()),
    };
    image.apply_orientation(orientation.unwrap_or(Orientation::NoTransforms));
    Ok(image)
}
