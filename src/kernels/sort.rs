//! A stable radix sort, from the lowest digit up.

use super::{
    Number, Scan,
    checks::{check_apart, check_len, words_in},
    shader::shader,
    tuning::{Tuning, Variant},
};
use crate::{Dispatch, Element, Error, Operation, Recorder, Result, Tensor};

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

/// Keys, and the words that move with them.
struct Side<K: Number> {
    keys: Tensor<K>,
    values: Option<Tensor<u32>>,
}

impl<K: Number, V: Element> Sort<K, V> {
    /// Sorts `keys`, and moves each of `values` with its key. A value's size is a multiple of 4.
    pub fn pairs(keys: &Tensor<K>, values: &Tensor<V>) -> Self {
        Self { keys: keys.clone(), values: Some(values.clone()), bits: u32::BITS }
    }

    /// Sorts the keys with one word each, or with none.
    fn record_passes(&self, recorder: &mut Recorder, values: Option<Tensor<u32>>) -> Result<()> {
        let (gpu, len) = (recorder.manager(), self.keys.len());
        let Tuning { variant, sort: tiling, .. } = *Tuning::of(gpu);
        let (shader, digit_bits) = match variant {
            Variant::Tiled => (shader!("sort_tiled"), 4),
            Variant::Serial => (shader!("sort_serial"), 8),
        };
        let parts = len.div_ceil(variant.part(tiling));
        let all_tallies = recorder.scratch::<u32>(parts << digit_bits)?;
        let spare_values = values.as_ref().map(|_| recorder.scratch(len)).transpose()?;
        let spare = Side { keys: recorder.scratch(len)?, values: spare_values };
        let home = Side { keys: self.keys.clone(), values };
        let defines = [("NUMBER", "u32"), ("PAIRS", "1")];
        let scatter_defines = &defines[..1 + usize::from(home.values.is_some())];
        let count = shader.over(gpu, "count", &defines[..1], tiling, len)?;
        let scatter = shader.over(gpu, "scatter", scatter_defines, tiling, len)?;

        let (mut from, mut to) = (&home, &spare);
        for shift in (0..self.bits).step_by(digit_bits as usize) {
            let digits = 1_u32 << digit_bits.min(self.bits - shift);
            let tallies = all_tallies.view(..parts * digits as usize)?;
            let pass = |pass: &Dispatch| {
                let mut pass = pass.clone().bind("keys", &from.keys.untyped());
                if variant == Variant::Serial {
                    pass = pass.bind("key_quads", &from.keys.untyped());
                }
                let pass = pass.bind("tallies", &tallies).push(K::FLIPS);
                pass.push(len as u32).push(parts as u32).push(shift).push(digits - 1)
            };
            let mut scatter = pass(&scatter).bind("sorted_keys", &to.keys.untyped());
            if let (Some(values), Some(sorted)) = (&from.values, &to.values) {
                scatter = scatter.bind("values", values).bind("sorted_values", sorted);
                if variant == Variant::Serial {
                    scatter = scatter.bind("value_quads", &values.untyped());
                }
            }
            let places = Scan::exclusive(&tallies, &tallies);
            recorder.dispatch(pass(&count))?.record(places)?.dispatch(scatter)?;
            (from, to) = (to, from);
        }
        // After an even number of passes these copy a tensor to itself, which records nothing.
        recorder.copy(&from.keys, &home.keys)?;
        if let (Some(sorted), Some(values)) = (&from.values, &home.values) {
            recorder.copy(sorted, values)?;
        }
        Ok(())
    }

    /// Sorts the keys with their indices, so that values of several words move only once.
    fn record_wide(&self, recorder: &mut Recorder, values: &Tensor<u32>, words: u32) -> Result<()> {
        let (gpu, gather) = (recorder.manager(), shader!("gather"));
        let indices = recorder.scratch::<u32>(self.keys.len())?;
        let number = gather.each(gpu, "number", indices.len())?;
        recorder.dispatch(number.bind("indices", &indices).push(words))?;
        self.record_passes(recorder, Some(indices.clone()))?;
        let sorted = recorder.scratch::<u32>(values.len())?;
        let gather = gather.each(gpu, "gather", values.len())?.push(words);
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
