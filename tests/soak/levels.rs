//! What is in use in each frame, and whether it has levelled off.

use bevy_kompute::Manager;

/// Each figure's name, and by how much it may rise. The pools of staging memory and of command buffers
/// grow to their limits whenever the GPU falls behind.
const FIGURES: [(&str, u64); 4] =
    [("objects", 64), ("tensors_kib", 256), ("staging_kib", 64 << 10), ("host_kib", 24 << 10)];

#[derive(Default)]
pub struct Levels(Vec<[u64; 4]>);

impl Levels {
    pub fn note(&mut self, gpu: &Manager) {
        let stats = gpu.stats();
        let staging = gpu.memory_report().other_bytes;
        let [tensors, staging] =
            [stats.bytes_in_use.saturating_sub(staging), staging].map(|bytes| bytes >> 10);
        // On a software driver, the GPU's memory is the host's too.
        self.0.push([
            stats.objects_alive,
            tensors,
            staging,
            resident_kib().saturating_sub(staging),
        ]);
    }

    /// Compares the median of the last quarter of the frames with that of the second.
    pub fn check(&self) {
        let quarter = self.0.len() / 4;
        let rises = FIGURES.iter().enumerate().map(|(figure, &(name, slack))| {
            let [early, late] = [quarter, 3 * quarter].map(|start| {
                let mut values: Vec<_> =
                    self.0[start..][..quarter].iter().map(|all| all[figure]).collect();
                *values.select_nth_unstable(quarter / 2).1
            });
            println!("{name}_early={early}\n{name}_late={late}");
            (late > early + slack).then_some(name)
        });
        let rising: Vec<_> = rises.flatten().collect();
        assert!(rising.is_empty(), "these keep growing: {rising:?}");
    }
}

fn resident_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").expect("the soak test needs Linux");
    let size = status.split("VmRSS:").nth(1).and_then(|rest| rest.split_whitespace().next());
    size.and_then(|size| size.parse().ok()).expect("Linux gives the resident size")
}
