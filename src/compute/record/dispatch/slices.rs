//! Cuts a dispatch into boxes of workgroups.

use std::ops::Range;

use smallvec::SmallVec;

use crate::error::{Error, Result};

/// Some of a number of equal parts.
#[derive(Clone)]
pub(super) struct Slices {
    pub range: Range<u64>,
    pub of: u64,
}

impl Slices {
    /// The units that fall to these parts, of `count` in all.
    pub fn share(&self, shader: &str, count: u64) -> Result<Range<u64>> {
        let Self { range: Range { start, end }, of } = *self;
        if start > end || end > of || of == 0 {
            let problem = format!("the slices {start}..{end} are not within 0..{of}");
            return Err(Error::Range { tensor: shader.into(), problem });
        }
        let edge = |part: u64| (u128::from(count) * u128::from(part) / u128::from(of)) as u64;
        Ok(edge(start)..edge(end))
    }
}

/// The first workgroup and the counts of at most five boxes, which cover the workgroups in `range`
/// of a dispatch of `counts`. Workgroups are numbered along x, then y, then z.
pub(super) fn boxes(counts: [u32; 3], mut range: Range<u64>) -> SmallVec<[[[u32; 3]; 2]; 5]> {
    let [width, height, _] = counts.map(u64::from);
    let mut boxes = SmallVec::new();
    while !range.is_empty() {
        let (at, left) = (range.start, range.end - range.start);
        let first = [at % width, at / width % height, at / width / height];
        let sides = match first {
            [0, 0, _] if left >= width * height => [width, height, left / width / height],
            [0, y, _] if left >= width => [width, (left / width).min(height - y), 1],
            [x, ..] => [left.min(width - x), 1, 1],
        };
        range.start += sides.iter().product::<u64>();
        boxes.push([first, sides].map(|triple| triple.map(|number| number as u32)));
    }
    boxes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn boxes_cover_each_workgroup_of_a_range_once_and_in_order() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..2000 {
            let counts @ [width, height, depth] = [(); 3].map(|()| rng.u32(1..6));
            let end = rng.u32(..=width * height * depth);
            let start = rng.u32(..=end);
            let (boxes, mut covered) = (boxes(counts, start.into()..end.into()), Vec::new());
            for &[[i, j, k], [x, y, z]] in &boxes {
                for (z, y) in (k..k + z).flat_map(|z| (j..j + y).map(move |y| (z, y))) {
                    assert!(i + x <= width && y < height);
                    covered.extend((i..i + x).map(|x| (z * height + y) * width + x));
                }
            }
            assert!(boxes.len() <= 5 && covered.into_iter().eq(start..end), "{counts:?}");
        }
    }
}
