//! Runs all of a small network's layers in one dispatch.

use bytemuck::{Pod, Zeroable};

use super::{
    Execution, Network,
    passes::{Objective, Pass},
};
use crate::{
    Element, Recorder, Result,
    kernels::{
        joined::{Joined, wgsl},
        matmul::Matrix,
    },
    learn::tuning::Tuning,
};

/// Blocks of 64 bytes, in the 16 KiB of shared memory that every device has.
const SHARED_BLOCKS: usize = 256;
/// The widths that fit in the 128 bytes of push constants that every device has.
const MAX_WIDTHS: usize = 24;
/// These three keep each invocation's loops far below lavapipe's 65,535 iterations.
const MAX_PARAMETERS: usize = 1 << 15;
const MAX_TILES_A_GROUP: usize = 8;
const MAX_GROUPS: usize = 1024;

/// `Batch` in `fused.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable, Element)]
#[repr(C)]
struct Batch {
    rows: u32,
    height: u32,
    groups: u32,
    layers: u32,
    input_stride: u32,
    output_stride: u32,
    parameter_quads: u32,
    sums_offset: u32,
    widths: [u32; MAX_WIDTHS],
}

/// How a batch is divided among workgroups.
pub(super) struct Plan {
    batch: Batch,
    keeps_sums: bool,
    workgroup: usize,
}

impl Plan {
    /// `None` if the network does not fit, or layers are the better way.
    pub fn new(network: &Network, rows: usize, is_backward: bool) -> Option<Self> {
        let (shape, tuning) = (&network.architecture, Tuning::of(&network.gpu));
        let (parameters, layers) = (shape.grid().start, shape.sizes().len() - 1);
        if parameters > MAX_PARAMETERS || layers >= MAX_WIDTHS {
            return None;
        }
        let keeps_sums = is_backward && shape.activation().needs_sums();
        let quads = network.row_len() / 4;
        let height = (SHARED_BLOCKS / if keeps_sums { 2 * quads } else { quads })
            .min(tuning.tile_rows / 4)
            .min(rows.div_ceil(4).max(1));
        let is_faster = parameters.saturating_mul(rows) <= tuning.fused_work;
        let is_wanted = network.preferred.map_or(is_faster, |choice| choice == Execution::Fused);
        if height == 0 || !is_wanted {
            return None;
        }
        let tiles = rows.div_ceil(4 * height).max(1);
        let mut groups = tiles;
        if is_backward {
            let affordable = network.affordable_parts(rows).clamp(2, MAX_GROUPS);
            groups = tiles.div_ceil(tiles.div_ceil(affordable).min(MAX_TILES_A_GROUP));
            if groups > MAX_GROUPS {
                return None;
            }
        }
        let mut batch = Batch {
            rows: rows as u32,
            height: height as u32,
            groups: groups as u32,
            layers: layers as u32,
            parameter_quads: (parameters / 4) as u32,
            sums_offset: if keeps_sums { (quads * height) as u32 } else { 0 },
            ..Batch::zeroed()
        };
        batch.widths.iter_mut().zip(shape.widths()).for_each(|(to, width)| *to = width as u32);
        Some(Self { batch, keeps_sums, workgroup: tuning.workgroup })
    }

    /// Each workgroup writes a gradient of its own.
    pub fn parts(&self) -> usize {
        self.batch.groups as usize
    }

    fn wgsl(&self, network: &Network) -> Joined {
        (wgsl!("network/fused").and(network.architecture.activation().wgsl()))
            .define("WORKGROUP", self.workgroup)
            .define("SHARED_BLOCKS", SHARED_BLOCKS)
            .define("MAX_WIDTHS", MAX_WIDTHS)
            .flag("KEEP_SUMS", self.keeps_sums)
    }

    fn batch(&self, inputs: &Matrix, outputs: &Matrix) -> Batch {
        let (input_stride, output_stride) = (inputs.stride as u32, outputs.stride as u32);
        Batch { input_stride, output_stride, ..self.batch }
    }

    pub fn forward(
        &self,
        recorder: &mut Recorder,
        network: &Network,
        features: &Matrix,
        outputs: &Matrix,
    ) -> Result<()> {
        let infer = (self.wgsl(network).entry(&network.gpu, "infer")?)
            .bind("parameters", &network.parameters)
            .bind("inputs", &features.tensor)
            .bind("outputs", &outputs.tensor)
            .push(self.batch(features, outputs));
        recorder.dispatch(infer.over_folded(self.parts() * self.workgroup)).map(drop)
    }

    pub fn backward(&self, recorder: &mut Recorder, pass: &Pass) -> Result<()> {
        let network = pass.network;
        let wgsl = self.wgsl(network).flag("INPUT_GRADIENTS", pass.feature_gradients.is_some());
        let (mut learn, given) = match pass.objective {
            Objective::OutputGradients(given) => (wgsl.entry(&network.gpu, "learn")?, given),
            Objective::Loss { loss, targets, losses } => (
                wgsl.and(loss.wgsl()).entry(&network.gpu, "learn")?.bind("losses", losses),
                targets,
            ),
        };
        if let Some(gradients) = pass.feature_gradients {
            learn = learn.bind("input_gradients", &gradients.tensor);
        }
        let learn = (learn.bind("parameters", &network.parameters))
            .bind("inputs", &pass.features.tensor)
            .bind("given", &given.tensor)
            .bind("parts", pass.parts)
            .push(self.batch(pass.features, given));
        recorder.dispatch(learn.groups([self.batch.groups, 1, 1])).map(drop)
    }
}
