//! Copies, fills, uploads and downloads of any bytes. wgpu copies only whole words, never within one
//! buffer, and only those rows of images that lie 256 bytes apart.

use std::sync::Arc;

use super::{
    batch::{OpenBatch, SCRATCH_BYTES},
    images::tight_copies,
    interop::MAX_PASSES,
    memory::WgpuObject,
    pipeline::PortablePipeline,
    retire::ReadbackRange,
};
use crate::{
    backend::api::{Memory, Region, ResultSink},
    error::Result,
    plan::{Argument, Groups, Identified},
    shader::{Source, compile, on_big_stack},
};

/// A buffer or an image, and a byte offset in it.
type Location<'a> = (&'a Memory, u64);

/// The most bytes, up to `most`, that one copy can move at a location.
fn fitting((memory, start): Location, most: u64) -> u64 {
    memory.shape.map_or(most, |shape| shape.rows(start, most).bytes)
}

/// The start and the length of the whole words that cover some bytes.
fn words_over(start: u64, len: u64) -> (u64, u64) {
    (start & !3, (start + len).next_multiple_of(4) - (start & !3))
}

impl OpenBatch {
    pub fn copy(&mut self, from: &Region, to: &Region) -> Result<()> {
        self.move_bytes((&from.memory, from.bytes.start), (&to.memory, to.bytes.start), to.len())
    }

    /// Copies `len` bytes. In an image they must be a box that `ImageShape::rows` gives.
    fn move_bytes(&mut self, from: Location, to: Location, len: u64) -> Result<()> {
        match (from.0.object(), to.0.object(), from.0.shape.or(to.0.shape)) {
            (WgpuObject::Buffer(buffer), WgpuObject::Texture { texture, .. }, Some(shape)) => {
                for (buffer, texture, size) in
                    tight_copies(shape, (texture, to.1), (buffer, from.1), len)
                {
                    self.encoder().copy_buffer_to_texture(buffer, texture, size);
                }
            }
            (WgpuObject::Texture { texture, .. }, WgpuObject::Buffer(buffer), Some(shape)) => {
                for (buffer, texture, size) in
                    tight_copies(shape, (texture, from.1), (buffer, to.1), len)
                {
                    self.encoder().copy_texture_to_buffer(texture, buffer, size);
                }
            }
            (WgpuObject::Texture { texture: a, .. }, WgpuObject::Texture { texture: b, .. }, _) => {
                if a.format() != b.format() {
                    return self.through_scratch(from, to, len);
                }
                self.encoder().copy_texture_to_texture(
                    a.as_image_copy(),
                    b.as_image_copy(),
                    a.size(),
                );
            }
            _ if from.1 % 4 != to.1 % 4 => self.copy_unaligned(from, to, len)?,
            _ => {
                let head = (from.1.next_multiple_of(4) - from.1).min(len);
                let (body, tail) = ((len - head) & !3, (len - head) % 4);
                let at = |offset| ((from.0, from.1 + offset), (to.0, to.1 + offset));
                for (offset, len) in [(0, head), (head + body, tail)] {
                    self.copy_unaligned(at(offset).0, at(offset).1, len)?;
                }
                if from.0.id() == to.0.id() {
                    self.through_scratch(at(head).0, at(head).1, body)?;
                } else if body > 0 {
                    self.copy_words(at(head).0, at(head).1, body);
                }
            }
        }
        Ok(())
    }

    fn copy_words(&mut self, from: Location, to: Location, len: u64) {
        self.encoder().copy_buffer_to_buffer(
            from.0.wgpu_buffer(),
            from.1,
            to.0.wgpu_buffer(),
            to.1,
            len,
        );
    }

    fn through_scratch(&mut self, from: Location, to: Location, len: u64) -> Result<()> {
        let (scratch, mut done) = (self.scratch[0].clone(), 0);
        while done < len {
            let part = fitting((from.0, from.1 + done), SCRATCH_BYTES.min(len - done));
            self.move_bytes((from.0, from.1 + done), (&scratch, 0), part)?;
            self.move_bytes((&scratch, 0), (to.0, to.1 + done), part)?;
            done += part;
        }
        Ok(())
    }

    /// Copies between buffers with a kernel, which keeps the other bytes of the words at each end.
    fn copy_unaligned(&mut self, from: Location, to: Location, len: u64) -> Result<()> {
        const PART: u64 = SCRATCH_BYTES - 8;
        let scratch = self.scratch.clone();
        let bound = |index: usize| {
            let region = Some(Region::new(&scratch[index], 0..SCRATCH_BYTES as usize));
            Argument { region, sampler: None, writes: index == 1 }
        };
        for done in (0..len).step_by(PART as usize) {
            let part = PART.min(len - done);
            let [source, destination] = [from.1, to.1].map(|start| words_over(start + done, part));
            self.copy_words((from.0, source.0), (&scratch[0], 0), source.1);
            self.copy_words((to.0, destination.0), (&scratch[1], 0), destination.1);
            let push = [from.1 % 4, to.1 % 4, part].map(|number| number as u32);
            let (byte_copy_kernel, groups) = (
                self.byte_copy_kernel()?,
                Groups::Direct([destination.1.div_ceil(4 * 64) as u32, 1, 1]),
            );
            self.dispatch(
                &byte_copy_kernel,
                &[bound(0), bound(1)],
                bytemuck::bytes_of(&push),
                &groups,
            )?;
            self.copy_words((&scratch[1], 0), (to.0, destination.0), destination.1);
        }
        Ok(())
    }

    fn byte_copy_kernel(&mut self) -> Result<Arc<PortablePipeline>> {
        if let Some(known) = &self.byte_copy_kernel {
            return Ok(known.clone());
        }
        let module = compile(
            &Source::built_in(include_str!("../../../shaders/move_bytes.wgsl"))
                .label("move_bytes.wgsl"),
        )?;
        let device = &self.device;
        let made = on_big_stack(|| PortablePipeline::new(device, &module))??;
        Ok(self.byte_copy_kernel.insert(Arc::new(made)).clone())
    }

    pub fn fill(&mut self, to: &Region, word: u32) {
        const PATTERN_BYTES: u64 = 256 << 10;
        if word == 0 {
            return self.encoder().clear_buffer(
                to.memory.wgpu_buffer(),
                to.bytes.start,
                Some(to.len()),
            );
        }
        let len = PATTERN_BYTES.min(to.len());
        if self.uploads.room() < len {
            self.submit();
        }
        let (start, staging) = (self.uploads.take(len), self.uploads.memory.clone());
        self.uploads.write(start, &word.to_ne_bytes().repeat(len as usize / 4));
        for at in to.bytes.clone().step_by(len as usize) {
            self.copy_words((&staging, start), (&to.memory, at), len.min(to.bytes.end - at));
        }
    }

    pub fn upload(&mut self, bytes: &[u8], to: &Region) -> Result<()> {
        self.device.counters.uploaded.add(to.len());
        if let (WgpuObject::Texture { texture, .. }, Some(shape)) =
            (to.memory.object(), to.memory.shape)
        {
            self.upload_rows(bytes, shape, texture, to);
            return Ok(());
        }
        let (staging, mut done) = (self.uploads.memory.clone(), 0);
        while done < to.len() {
            let at = (&*to.memory, to.bytes.start + done);
            // The bytes are staged at the same offset within a word as their destination, so only
            // the two ends need the copy kernel.
            let skew = at.1 % 4;
            let part = self.uploads.room().saturating_sub(skew).min(to.len() - done);
            // The copy kernel must not find the batch full. That would submit it, and reuse the
            // staging buffer while these bytes are still needed.
            if part == 0 || self.params.room() < 4096 || self.passes + 2 > MAX_PASSES {
                self.submit();
                continue;
            }
            let start = self.uploads.take(skew + part) + skew;
            self.uploads.write(start, &bytes[done as usize..][..part as usize]);
            self.move_bytes((&staging, start), at, part)?;
            done += part;
        }
        Ok(())
    }

    /// Sends `from` to the download with this index of `sink`.
    pub fn download(
        &mut self,
        from: &Region,
        sink: &Arc<dyn ResultSink>,
        download: usize,
    ) -> Result<()> {
        if let (WgpuObject::Texture { texture, .. }, Some(shape)) =
            (from.memory.object(), from.memory.shape)
        {
            self.download_rows(shape, texture, from, (sink, download));
            return Ok(());
        }
        let (staging, mut done) = (self.downloads.memory.clone(), 0);
        while done < from.len() {
            let (memory, start) = (&*from.memory, from.bytes.start + done);
            let skew = start % 4;
            let part = self.downloads.room().saturating_sub(skew).min(from.len() - done);
            if part == 0 {
                self.submit();
                continue;
            }
            let (start, len) = words_over(start, part);
            let staged = self.downloads.take(len);
            self.move_bytes((memory, start), (&staging, staged), len)?;
            let bytes = (staged + skew) as usize..(staged + skew + part) as usize;
            self.reads.push(ReadbackRange {
                sink: sink.clone(),
                download,
                offset: done as usize,
                bytes,
            });
            done += part;
        }
        Ok(())
    }
}
