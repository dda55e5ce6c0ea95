//! Runs all of a small network's layers in one dispatch.

use bytemuck::Zeroable;

use super::{
    Execution, Network,
    passes::{Objective, Pass},
};
use crate::{
    Dispatch, Element, ImageSize, Recorder, Result,
    kernels::{
        joined::{Joined, wgsl},
        matmul::{Matrix, shuffle_lanes},
    },
    learn::tuning::Tuning,
};

/// Blocks of 64 bytes, in the 16 KiB of shared memory that every device has.
const MAX_BLOCKS: usize = 256;
/// With the gradient, these fit in a row of the 4,096 texels that every device allows.
const MAX_BLOCKS_IN_IMAGE: usize = 1024;
/// The widths that fit in the 128 bytes of push constants that every device has.
const MAX_WIDTHS: usize = 23;
/// These three keep each invocation's loops far below lavapipe's 65,535 iterations.
const MAX_PARAMETERS: usize = 1 << 14;
const MAX_TILES_A_GROUP: usize = 8;
/// Four rows of an image for each fit in the 8,192 that the software drivers allow.
const MAX_GROUPS: usize = 2048;

/// `Batch` in `fused.wgsl`.
#[derive(Clone, Copy, Element)]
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
    blocks: u32,
    widths: [u32; MAX_WIDTHS],
}

/// How a batch is divided among workgroups.
pub(super) struct Plan {
    batch: Batch,
    keeps_sums: bool,
    workgroup: usize,
    is_shuffled: bool,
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
        let lanes = shuffle_lanes(&network.gpu);
        let room = if lanes.is_some() { MAX_BLOCKS_IN_IMAGE } else { MAX_BLOCKS };
        let row_quads = if keeps_sums { 2 * quads } else { quads };
        let height = (room / row_quads)
            .min(lanes.unwrap_or(tuning.tile_rows / 4))
            .min(rows.div_ceil(4).max(1));
        let is_faster = parameters.saturating_mul(rows) <= tuning.fused_work;
        let is_wanted = network.preferred.map_or(is_faster, |choice| choice == Execution::Fused);
        if height == 0 || !is_wanted {
            return None;
        }
        let tiles = rows.div_ceil(4 * height).max(1);
        let affordable = match (is_backward, lanes) {
            (false, _) => tiles,
            (true, Some(_)) => network.affordable_parts(rows).max(2),
            // The activations stay in shared memory, so the parts can have their room too.
            (true, None) => {
                2 + 3 * rows * shape.sizes()[1..].iter().sum::<usize>() / (2 * parameters)
            }
        };
        let wanted = tuning.fused_groups.min(affordable);
        let groups = tiles.div_ceil(tiles.div_ceil(wanted).min(MAX_TILES_A_GROUP));
        if groups > MAX_GROUPS {
            return None;
        }
        let mut batch = Batch {
            rows: rows as u32,
            height: height as u32,
            groups: groups as u32,
            layers: layers as u32,
            parameter_quads: (parameters / 4) as u32,
            sums_offset: if keeps_sums { (quads * height) as u32 } else { 0 },
            blocks: (row_quads * height) as u32,
            ..Batch::zeroed()
        };
        batch.widths.iter_mut().zip(shape.widths()).for_each(|(to, width)| *to = width as u32);
        let (workgroup, is_shuffled) = (lanes.unwrap_or(tuning.workgroup), lanes.is_some());
        Some(Self { batch, keeps_sums, workgroup, is_shuffled })
    }

    /// Each workgroup writes a gradient of its own.
    pub fn parts(&self) -> usize {
        self.batch.groups as usize
    }

    fn wgsl(&self, network: &Network) -> Joined {
        let products = if self.is_shuffled {
            (wgsl!("network/fused_shuffled").and(wgsl!("kernels/shuffle")))
                .define("LANES", self.workgroup)
                .define("LANE", "subgroup_invocation_id")
        } else {
            wgsl!("network/fused_tiled").define("LANE", "local_invocation_index")
        };
        (wgsl!("network/fused").and(products).and(network.architecture.activation().wgsl()))
            .with_quads(&network.gpu)
            .define("WORKGROUP", self.workgroup)
            .define("MAX_BLOCKS", MAX_BLOCKS)
            .define("MAX_WIDTHS", MAX_WIDTHS)
            .flag("KEEP_SUMS", self.keeps_sums)
    }

    /// Binds the parameters and any working memory, and records the dispatch.
    fn run(
        &self,
        recorder: &mut Recorder,
        network: &Network,
        dispatch: Dispatch,
        is_backward: bool,
    ) -> Result<()> {
        let Batch { rows, height, groups, parameter_quads, blocks, .. } = self.batch;
        let dispatch = dispatch.groups([groups, 1, 1]);
        if !self.is_shuffled {
            return recorder.dispatch(dispatch.bind("parameters", &network.parameters)).map(drop);
        }
        let keeps_gradient = is_backward && rows > 4 * height * groups;
        let width = blocks + if keeps_gradient { parameter_quads.div_ceil(4) } else { 0 };
        let image = |slot, size| network.fused_images.take(&network.gpu, slot, size);
        let parameters = image(0, ImageSize::D1(parameter_quads))?;
        let workspace = image(1 + usize::from(is_backward), ImageSize::D2(width, 4 * groups))?;
        recorder
            .copy(&network.parameters.view(..4 * parameter_quads as usize)?, &parameters)?
            .dispatch(dispatch.bind("parameters", &parameters).bind("workspace", &workspace))
            .map(drop)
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
            .bind("inputs", &features.tensor)
            .bind("outputs", &outputs.tensor)
            .push(self.batch(features, outputs));
        self.run(recorder, network, infer, false)
    }

    pub fn backward(&self, recorder: &mut Recorder, pass: &Pass) -> Result<()> {
        let network = pass.network;
        let wgsl = self.wgsl(network).flag("INPUT_GRADIENTS", pass.feature_gradients.is_some());
        let (mut learn, given) = match pass.objective {
            Objective::OutputGradients(given) => (wgsl.entry(&network.gpu, "learn")?, given),
            &Objective::Replaced { outputs, replace } => {
                let ahead = Self::new(network, pass.features.rows, false);
                match ahead {
                    Some(plan) => plan.forward(recorder, network, pass.features, outputs)?,
                    None => super::layered::forward(recorder, network, pass.features, outputs)?,
                }
                replace(recorder)?;
                (wgsl.entry(&network.gpu, "learn")?, outputs)
            }
            Objective::Loss { loss, targets, losses } => (
                wgsl.and(loss.wgsl()).entry(&network.gpu, "learn")?.bind("losses", losses),
                targets,
            ),
        };
        if let Some(gradients) = pass.feature_gradients {
            learn = learn.bind("input_gradients", &gradients.tensor);
        }
        let learn = learn
            .bind("inputs", &pass.features.tensor)
            .bind("given", &given.tensor)
            .bind("parts", &pass.parts.untyped())
            .push(self.batch(pass.features, given));
        self.run(recorder, network, learn, true)
    }
}
