//! Moves the rows of images, which wgpu wants 256 bytes apart in a buffer.

use std::sync::Arc;

use super::{
    batch::{OpenBatch, StagingBuffer},
    retire::ReadbackRange,
};
use crate::backend::api::{ImageShape, Region, ResultSink, Rows};

/// DirectX copies from any other offset through a buffer of its own.
const START_ALIGNMENT: u64 = 512;

type Copy<'a> = (wgpu::TexelCopyBufferInfo<'a>, wgpu::TexelCopyTextureInfo<'a>, wgpu::Extent3d);

fn pitch(shape: ImageShape) -> u64 {
    shape.row_bytes().next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT.into())
}

/// The copy between a box and its padded rows in a buffer.
fn copy_of<'a>(
    shape: ImageShape,
    part: &Rows,
    texture: &'a wgpu::Texture,
    (buffer, offset): (&'a wgpu::Buffer, u64),
) -> Copy<'a> {
    let (height, depth_or_array_layers) = (part.rows.len() as u32, part.slices.len() as u32);
    let layout = wgpu::TexelCopyBufferLayout {
        offset,
        bytes_per_row: Some(pitch(shape) as u32),
        rows_per_image: Some(height),
    };
    let origin = wgpu::Origin3d { x: 0, y: part.rows.start, z: part.slices.start };
    (
        wgpu::TexelCopyBufferInfo { buffer, layout },
        wgpu::TexelCopyTextureInfo { origin, ..texture.as_image_copy() },
        wgpu::Extent3d { width: shape.size[0], height, depth_or_array_layers },
    )
}

/// The copies between a box in an image and its tightly packed bytes in a buffer: one for each row,
/// unless they need no padding.
pub(super) fn tight_copies<'a>(
    shape: ImageShape,
    (texture, start): (&'a wgpu::Texture, u64),
    (buffer, offset): (&'a wgpu::Buffer, u64),
    len: u64,
) -> impl Iterator<Item = Copy<'a>> {
    let part = if pitch(shape) == shape.row_bytes() { len } else { shape.row_bytes() };
    (0..len / part).map(move |index| {
        copy_of(
            shape,
            &shape.rows(start + index * part, part),
            texture,
            (buffer, offset + index * part),
        )
    })
}

impl StagingBuffer {
    /// Takes room for as many of the rows in these bytes as fit, and gives them with their offset.
    fn take_rows(&mut self, shape: ImageShape, bytes: std::ops::Range<u64>) -> Option<(Rows, u64)> {
        self.used = self.used.next_multiple_of(START_ALIGNMENT);
        let part = shape.rows(
            bytes.start,
            (self.room() / pitch(shape) * shape.row_bytes()).min(bytes.end - bytes.start),
        );
        let len = part.bytes / shape.row_bytes() * pitch(shape);
        (len > 0).then(|| (part, self.take(len)))
    }
}

impl OpenBatch {
    pub fn upload_rows(
        &mut self,
        bytes: &[u8],
        shape: ImageShape,
        texture: &wgpu::Texture,
        to: &Region,
    ) {
        let (staging, mut done) = (self.uploads.buffer().clone(), 0);
        while done < to.len() {
            let Some((part, start)) =
                self.uploads.take_rows(shape, to.bytes.start + done..to.bytes.end)
            else {
                self.submit();
                continue;
            };
            let rows =
                bytes[done as usize..][..part.bytes as usize].chunks(shape.row_bytes() as usize);
            (0..)
                .zip(rows)
                .for_each(|(index, row)| self.uploads.write(start + index * pitch(shape), row));
            let (buffer, texture, size) = copy_of(shape, &part, texture, (&staging, start));
            self.encoder().copy_buffer_to_texture(buffer, texture, size);
            done += part.bytes;
        }
    }

    pub fn download_rows(
        &mut self,
        shape: ImageShape,
        texture: &wgpu::Texture,
        from: &Region,
        (sink, download): (&Arc<dyn ResultSink>, usize),
    ) {
        let (staging, row_bytes, mut done) =
            (self.downloads.buffer().clone(), shape.row_bytes(), 0);
        while done < from.len() {
            let Some((part, start)) =
                self.downloads.take_rows(shape, from.bytes.start + done..from.bytes.end)
            else {
                self.submit();
                continue;
            };
            let (buffer, texture, size) = copy_of(shape, &part, texture, (&staging, start));
            self.encoder().copy_texture_to_buffer(texture, buffer, size);
            for row in 0..part.bytes / row_bytes {
                let (at, offset) =
                    ((start + row * pitch(shape)) as usize, (done + row * row_bytes) as usize);
                self.reads.push(ReadbackRange {
                    sink: sink.clone(),
                    download,
                    offset,
                    bytes: at..at + row_bytes as usize,
                });
            }
            done += part.bytes;
        }
    }
}
