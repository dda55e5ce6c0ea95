//! A stable radix sort, which starts at the least significant digit.

use bevy::math::UVec2;

use super::{
    Number, Scan,
    checks::{check_apart, check_len, words_in},
    profile::{DeviceProfile, Partitioning},
    template::wgsl,
};
use crate::{
    compute::{Dispatch, Operation, Recorder, Tensor},
    error::{Error, Result},
    shader::Element,
};

/// The push constants of `sort_pass.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct SortParams {
    /// For `sort_key.wgsl`.
    flips: UVec2,
    len: u32,
    partitions: u32,
    /// This pass's digit is `(key >> shift) & mask`.
    shift: u32,
    mask: u32,
}

/// Sorts keys in place, from the lowest up. Equal keys keep their order.
///
/// Floats are ordered as by [`f32::total_cmp`].
///
/// ```
/// # use bevy_kompute::{kernels::Sort, prelude::*};
/// let gpu = Manager::new()?;
/// let (depths, ids) = (gpu.tensor(&[2.5_f32, -1.0, 0.5])?, gpu.tensor(&[0_u32, 1, 2])?);
/// gpu.sequence().record(Sort::pairs(&depths, &ids))?.download(&ids)?.eval()?;
/// assert_eq!(*ids.read()?, [1, 2, 0]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "radix sort", alias = "argsort")]
#[derive(Clone, Debug)]
#[must_use = "an operation does nothing until a sequence records it"]
pub struct Sort<K: Number, V: Element = u32> {
    keys: Tensor<K>,
    values: Option<Tensor<V>>,
    bits: u32,
}

impl<K: Number> Sort<K> {
    /// Sorts `keys` alone.
    pub fn keys(keys: &Tensor<K>) -> Self {
        Self { keys: keys.clone(), values: None, bits: u32::BITS }
    }
}

impl<V: Element> Sort<u32, V> {
    /// Compares only the lowest `bits` bits of each key, at most 32. The time is in proportion.
    pub fn bits(self, bits: u32) -> Self {
        Self { bits, ..self }
    }
}

/// Keys, and the words that move with them. The passes go back and forth between two of these.
struct Buffers<K: Number> {
    keys: Tensor<K>,
    values: Option<Tensor<u32>>,
}

impl<K: Number, V: Element> Sort<K, V> {
    /// Sorts `keys`, and moves each of `values` with its key. A value's size is a multiple of 4.
    pub fn pairs(keys: &Tensor<K>, values: &Tensor<V>) -> Self {
        Self { keys: keys.clone(), values: Some(values.clone()), bits: u32::BITS }
    }

    /// Sorts the keys, and `values` of one word each if there are any.
    fn record_passes(&self, recorder: &mut Recorder, values: Option<Tensor<u32>>) -> Result<()> {
        let (gpu, len) = (recorder.manager(), self.keys.len());
        let variant = DeviceProfile::of(gpu).sort;
        let (template, digit_bits) = match variant {
            Partitioning::Tiled(_) => {
                let scan = wgsl!("kernels/workgroup_scan").define("NUMBER", "u32");
                (wgsl!("kernels/sort_tiled").include(scan), 4)
            }
            Partitioning::Serial(_) => (wgsl!("kernels/sort_serial"), 8),
        };
        let template = (template.include(wgsl!("kernels/sort_pass")))
            .include(wgsl!("kernels/sort_key"))
            .declare::<SortParams>()
            .define("DIGIT_BITS", digit_bits);
        let partitions = len.div_ceil(variant.partition_len());
        let all_histograms = recorder.scratch::<u32>(partitions << digit_bits)?;
        let spare_values = values.as_ref().map(|_| recorder.scratch(len)).transpose()?;
        let spare = Buffers { keys: recorder.scratch(len)?, values: spare_values };
        let original = Buffers { keys: self.keys.clone(), values };
        let count =
            template.clone().dispatch_tiled(gpu, "sort_histogram", variant.tiling(), len)?;
        let scatter = template.flag("PAIRS", original.values.is_some()).dispatch_tiled(
            gpu,
            "sort_scatter",
            variant.tiling(),
            len,
        )?;

        let (mut from, mut to) = (&original, &spare);
        for shift in (0..self.bits).step_by(digit_bits as usize) {
            let digits = 1_u32 << digit_bits.min(self.bits - shift);
            let histograms = all_histograms.view(..partitions * digits as usize)?;
            let params = SortParams {
                flips: K::FLIPS.into(),
                len: len as u32,
                partitions: partitions as u32,
                shift,
                mask: digits - 1,
            };
            let pass = |pass: &Dispatch| {
                let mut pass = pass.clone().bind("keys", &from.keys.untyped());
                if variant.is_serial() {
                    pass = pass.bind("key_vec4s", &from.keys.untyped());
                }
                pass.bind("histograms", &histograms).push(params)
            };
            let mut scatter = pass(&scatter).bind("sorted_keys", &to.keys.untyped());
            if let (Some(values), Some(sorted)) = (&from.values, &to.values) {
                scatter = scatter.bind("values", values).bind("sorted_values", sorted);
                if variant.is_serial() {
                    scatter = scatter.bind("value_vec4s", &values.untyped());
                }
            }
            let offsets = Scan::exclusive(&histograms, &histograms);
            recorder.dispatch(pass(&count))?.record(offsets)?.dispatch(scatter)?;
            (from, to) = (to, from);
        }
        // After an even number of passes these copy a tensor to itself, which records nothing.
        recorder.copy(&from.keys, &original.keys)?;
        if let (Some(sorted), Some(values)) = (&from.values, &original.values) {
            recorder.copy(sorted, values)?;
        }
        Ok(())
    }

    /// Sorts the keys with their indices, so that values of several words move only once.
    fn record_wide(&self, recorder: &mut Recorder, values: &Tensor<u32>, words: u32) -> Result<()> {
        let (gpu, gather) = (recorder.manager(), wgsl!("kernels/gather"));
        let indices = recorder.scratch::<u32>(self.keys.len())?;
        let iota = gather.clone().dispatch_each(gpu, "iota", indices.len())?;
        recorder.dispatch(iota.bind("indices", &indices).push(words))?;
        self.record_passes(recorder, Some(indices.clone()))?;
        let sorted = recorder.scratch::<u32>(values.len())?;
        let gather = gather.dispatch_each(gpu, "gather_values", values.len())?.push(words);
        recorder.dispatch(gather.arg(&indices).arg(values).arg(&sorted))?.copy(&sorted, values)?;
        Ok(())
    }
}

impl<K: Number, V: Element> Operation for Sort<K, V> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        if self.bits > u32::BITS {
            let problem = format!("Sort: `bits` is {}, but a key has only 32", self.bits);
            return Err(Error::Data { problem });
        }
        let Some(values) = &self.values else { return self.record_passes(recorder, None) };
        let words = words_in::<V>("Sort")?;
        check_len("the values of Sort", self.keys.len(), values.len())?;
        check_apart("Sort", ("keys", &self.keys), ("values", values))?;
        match words {
            1 => self.record_passes(recorder, Some(values.cast()?)),
            _ => self.record_wide(recorder, &values.cast()?, words as u32),
        }
    }
}
