//! Reading, writing and sampling images.

use wgpu_types::AddressMode;

use super::State;
use crate::{
    Argument, Image,
    code::{BoundsPolicy, Sampling, Slot, Texel},
    fault::Result,
    races::{AccessKind, MemoryClass},
    scalar::{Bits, Map, apply},
};

fn texel_index([width, height, _]: [u32; 3], at: [u32; 3]) -> usize {
    let [x, y, z] = at.map(|along| along as usize);
    (z * height as usize + y) * width as usize + x
}

/// Applies a sampler's address mode to an index along one axis. `None` stands for the border.
fn wrap(index: i64, side: u32, mode: AddressMode) -> Option<u32> {
    let side = i64::from(side);
    let folded = index.rem_euclid(2 * side);
    let inside = match mode {
        AddressMode::ClampToEdge => index.clamp(0, side - 1),
        AddressMode::Repeat => index.rem_euclid(side),
        AddressMode::MirrorRepeat => folded.min(2 * side - 1 - folded),
        AddressMode::ClampToBorder => index,
    };
    (0..side).contains(&inside).then_some(inside as u32)
}

impl State<'_> {
    fn image(&self, slot: Slot, lane: u32) -> Option<Image> {
        match self.arguments[self.get(slot, lane) as usize] {
            Argument::Image(image) => Some(image),
            _ => None,
        }
    }

    pub(super) fn image_size(&mut self, image: Slot, to: Slot, lanes: &[u32]) {
        for &lane in lanes {
            let size = self.image(image, lane).map_or([0; 3], |image| image.size);
            (0..3).for_each(|axis| self.set(to, axis, lane, size[axis].into()));
        }
    }

    /// Checks an access to a texel for bounds and races. Returns the image and the texel's index,
    /// or `None` if the access is to be skipped.
    fn check_texel(
        &mut self,
        texel: &Texel,
        usage: AccessKind,
        lane: u32,
    ) -> Result<Option<(Image, usize)>> {
        let Some(image) = self.image(texel.image, lane) else { return Ok(None) };
        let at = texel.at.map(|slot| u32::of(self.get(slot, lane)));
        let level = u32::of(self.get(texel.level, lane));
        if level > 0 || at.iter().zip(image.size).any(|(&along, side)| along >= side) {
            return match texel.policy {
                BoundsPolicy::Report => {
                    Err(self.texel_out_of_bounds(texel.site, (at, level), image, usage, lane))
                }
                _ => Ok(None),
            };
        }
        let index = texel_index(image.size, at);
        self.track(Some(image.memory), index, MemoryClass::Texture, (texel.site, usage, lane))?;
        Ok(Some((image, index)))
    }

    pub(super) fn load_texel(&mut self, texel: &Texel, to: Slot, lanes: &[u32]) -> Result {
        for &lane in lanes {
            let found = self.check_texel(texel, AccessKind::Read, lane)?;
            let channels =
                found.map_or([0; 4], |(it, at)| it.format.load(self.memories[it.memory], at));
            (0..4).for_each(|channel| self.set(to, channel, lane, channels[channel]));
        }
        Ok(())
    }

    pub(super) fn store_texel(&mut self, texel: &Texel, from: &[Slot], lanes: &[u32]) -> Result {
        for &lane in lanes {
            if let Some((image, at)) = self.check_texel(texel, AccessKind::Write, lane)? {
                let channels =
                    std::array::from_fn(|i| from.get(i).map_or(0, |&it| self.get(it, lane)));
                image.format.store(self.memories[image.memory], at, channels);
            }
        }
        Ok(())
    }

    pub(super) fn update_texel(
        &mut self,
        texel: &Texel,
        update: Map,
        value: Slot,
        lanes: &[u32],
    ) -> Result {
        for &lane in lanes {
            if let Some((Image { memory, format, .. }, at)) =
                self.check_texel(texel, AccessKind::AtomicWrite, lane)?
            {
                let new =
                    apply(update, format.load(self.memories[memory], at)[0], self.get(value, lane));
                format.store(self.memories[memory], at, [new, 0, 0, 0]);
            }
        }
        Ok(())
    }

    pub(super) fn sample(&mut self, sampling: &Sampling, to: Slot, lanes: &[u32]) {
        for &lane in lanes {
            let channels = self.sample_one(sampling, lane).unwrap_or_default();
            (0..4).for_each(|channel| self.set(to, channel, lane, channels[channel]));
        }
    }

    fn sample_one(&self, sampling: &Sampling, lane: u32) -> Option<[u64; 4]> {
        let Image { memory, format, size } = self.image(sampling.image, lane)?;
        let Argument::Sampler(sampler) = self.arguments[self.get(sampling.sampler, lane) as usize]
        else {
            return None;
        };
        let takes_corners = sampler.is_linear || sampling.gather.is_some();
        let layer = i32::of(self.get(sampling.layer, lane)).clamp(0, size[2].cast_signed() - 1);
        // Along each axis: the texels on both sides of the point, and the weight of the second.
        let mut sides = [0, 0, layer.cast_unsigned()].map(|only| ([Some(only); 2], 0.0));
        for (axis, &(coordinate, offset)) in sampling.axes.iter().enumerate() {
            let mut along = f32::of(self.get(coordinate, lane)) * size[axis] as f32;
            if sampling.clamps_to_edge {
                along = along.clamp(0.5, size[axis] as f32 - 0.5);
            }
            along -= if takes_corners { 0.5 } else { 0.0 };
            let first =
                i64::from(along.floor() as i32) + i64::from(i32::of(self.get(offset, lane)));
            let pair =
                [first, first + 1].map(|index| wrap(index, size[axis], sampler.address[axis]));
            sides[axis] = (pair, along - along.floor());
        }
        let corner = |corner: usize| match [0, 1, 2].map(|axis| sides[axis].0[corner >> axis & 1]) {
            [Some(x), Some(y), Some(z)] => {
                format.load(self.memories[memory], texel_index(size, [x, y, z]))
            }
            _ => [0; 4],
        };
        if let Some(channel) = sampling.gather {
            return Some([0b10, 0b11, 0b01, 0b00].map(|which| corner(which)[channel]));
        } else if !sampler.is_linear {
            return Some(corner(0));
        }
        let mut sum = [0.0_f32; 4];
        for which in 0..1 << sampling.axes.len() {
            let share = |axis: usize| {
                if which >> axis & 1 == 1 { sides[axis].1 } else { 1.0 - sides[axis].1 }
            };
            let weight: f32 = (0..3).map(share).product();
            sum.iter_mut()
                .zip(corner(which))
                .for_each(|(sum, bits)| *sum += weight * f32::of(bits));
        }
        Some(sum.map(Bits::bits))
    }
}
