//! Execution masks. A *lane* is an invocation's `local_invocation_index`.

/// The most invocations in a workgroup.
pub const MAX_INVOCATIONS: u32 = 1024;

/// A set of lanes, with one bit for each.
#[derive(Clone, Copy, Default)]
pub(crate) struct LaneMask([u64; MAX_INVOCATIONS as usize / 64]);

impl LaneMask {
    pub fn insert(&mut self, lane: u32) {
        self.0[lane as usize / 64] |= 1 << (lane % 64);
    }

    pub fn extend(&mut self, lanes: impl IntoIterator<Item = u32>) {
        lanes.into_iter().for_each(|lane| self.insert(lane));
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    /// Replaces the contents of `lanes` with this set's members, in ascending order.
    pub fn list(&self, lanes: &mut Vec<u32>) {
        lanes.clear();
        for (first, mut word) in (0..).step_by(64).zip(self.0) {
            while word != 0 {
                lanes.push(first + word.trailing_zeros());
                word &= word - 1;
            }
        }
    }
}
