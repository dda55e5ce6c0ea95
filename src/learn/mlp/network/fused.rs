//! Runs all of a small network's layers in one dispatch.

use bytemuck::Zeroable;

use super::{
    Execution, Network,
    passes::{BackwardPass, Objective},
};
use crate::{
    compute::{Dispatch, ImageSize, Recorder},
    error::Result,
    kernels::{
        matmul::Matrix,
        profile::DeviceProfile,
        template::{Template, wgsl},
    },
    shader::Element,
};

/// The blocks of 64 bytes that fit in the 16 KiB of shared memory that every device has.
const MAX_BLOCKS: usize = 256;
/// This many blocks and a gradient fit in an image's row of 4,096 texels, which every device allows.
const MAX_BLOCKS_IN_IMAGE: usize = 1024;
/// The widths that fit in the 128 bytes of push constants that every device has.
const MAX_WIDTHS: usize = 23;
/// This limit and the next two keep each invocation's loops far below lavapipe's 65,535 iterations.
const MAX_PARAMETERS: usize = 1 << 14;
const MAX_TILES_PER_GROUP: usize = 8;
/// Each workgroup takes four rows of an image, and the software drivers allow 8,192.
const MAX_GROUPS: usize = 2048;

/// The push constants of `fused.wgsl`, which also says what blocks and tiles are.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct FusedParams {
    rows: u32,
    /// A tile's rows, in blocks.
    height: u32,
    groups: u32,
    layers: u32,
    input_stride: u32,
    output_stride: u32,
    parameter_vec4s: u32,
    /// How many blocks after a hidden layer's activations its pre-activations are saved.
    preactivation_offset: u32,
    /// The blocks that a tile takes, over all the layers.
    blocks: u32,
    widths: [u32; MAX_WIDTHS],
}

/// How a batch is divided among workgroups.
pub(super) struct FusedPlan {
    params: FusedParams,
    saves_preactivations: bool,
    workgroup: usize,
    is_shuffled: bool,
}

impl FusedPlan {
    /// `None` if the network does not fit, or if separate layers are faster or preferred.
    pub fn new(network: &Network, rows: usize, is_backward: bool) -> Option<Self> {
        let (shape, profile) = (&network.architecture, DeviceProfile::of(&network.gpu));
        let (parameters, layers) = (shape.grid().start, shape.sizes().len() - 1);
        if parameters > MAX_PARAMETERS || layers >= MAX_WIDTHS {
            return None;
        }
        let saves_preactivations = is_backward && shape.activation().needs_preactivations();
        let vec4s = network.row_len() / 4;
        let lanes = profile.matmul.lanes();
        let room = if lanes.is_some() { MAX_BLOCKS_IN_IMAGE } else { MAX_BLOCKS };
        let row_vec4s = if saves_preactivations { 2 * vec4s } else { vec4s };
        let height = (room / row_vec4s)
            .min(lanes.unwrap_or(profile.learn.fused_tile_rows / 4))
            .min(rows.div_ceil(4).max(1));
        let is_faster = parameters.saturating_mul(rows) <= profile.learn.fused_max_work;
        let is_wanted = network.preferred.map_or(is_faster, |choice| choice == Execution::Fused);
        if height == 0 || !is_wanted {
            return None;
        }
        let tiles = rows.div_ceil(4 * height).max(1);
        let affordable = match (is_backward, lanes) {
            (false, _) => tiles,
            (true, Some(_)) => network.affordable_partials(rows).max(2),
            // The activations stay in shared memory, so the partial gradients can take the memory
            // that they would need.
            (true, None) => {
                2 + 3 * rows * shape.sizes()[1..].iter().sum::<usize>() / (2 * parameters)
            }
        };
        let wanted = profile.learn.fused_groups.min(affordable);
        let groups = tiles.div_ceil(tiles.div_ceil(wanted).min(MAX_TILES_PER_GROUP));
        if groups > MAX_GROUPS {
            return None;
        }
        let mut params = FusedParams {
            rows: rows as u32,
            height: height as u32,
            groups: groups as u32,
            layers: layers as u32,
            parameter_vec4s: (parameters / 4) as u32,
            preactivation_offset: if saves_preactivations { (vec4s * height) as u32 } else { 0 },
            blocks: (row_vec4s * height) as u32,
            ..FusedParams::zeroed()
        };
        params.widths.iter_mut().zip(shape.widths()).for_each(|(to, width)| *to = width as u32);
        let (workgroup, is_shuffled) = (lanes.unwrap_or(profile.learn.workgroup), lanes.is_some());
        Some(Self { params, saves_preactivations, workgroup, is_shuffled })
    }

    /// The number of partial gradients: each workgroup writes one.
    pub fn partial_count(&self) -> usize {
        self.params.groups as usize
    }

    fn template(&self, network: &Network) -> Template {
        let products = if self.is_shuffled {
            (wgsl!("mlp/fused_shuffled").include(wgsl!("kernels/subgroup_product")))
                .define("LANES", self.workgroup)
                .define("LOCAL_ID", "subgroup_invocation_id")
        } else {
            wgsl!("mlp/fused_tiled").define("LOCAL_ID", "local_invocation_index")
        };
        (wgsl!("mlp/fused").include(products).include(network.architecture.activation().wgsl()))
            .include_packed_vec4(&DeviceProfile::of(&network.gpu))
            .declare::<FusedParams>()
            .define("WORKGROUP", self.workgroup)
            .define("MAX_BLOCKS", MAX_BLOCKS)
            .flag("SAVE_PREACTIVATIONS", self.saves_preactivations)
    }

    /// Binds the parameters and any working memory, and records the dispatch.
    fn run(
        &self,
        recorder: &mut Recorder,
        network: &Network,
        dispatch: Dispatch,
        is_backward: bool,
    ) -> Result<()> {
        let FusedParams { rows, height, groups, parameter_vec4s, blocks, .. } = self.params;
        let dispatch = dispatch.groups([groups, 1, 1]);
        if !self.is_shuffled {
            return recorder.dispatch(dispatch.bind("parameters", &network.parameters)).map(drop);
        }
        let keeps_gradient = is_backward && rows > 4 * height * groups;
        let width = blocks + if keeps_gradient { parameter_vec4s.div_ceil(4) } else { 0 };
        let image = |slot, size| network.fused_images.get(&network.gpu, slot, size);
        let parameters = image(0, ImageSize::D1(parameter_vec4s))?;
        let workspace = image(1 + usize::from(is_backward), ImageSize::D2(width, 4 * groups))?;
        recorder
            .copy(&network.parameters.view(..4 * parameter_vec4s as usize)?, &parameters)?
            .dispatch(dispatch.bind("parameters", &parameters).bind("workspace", &workspace))
            .map(drop)
    }

    fn params(&self, inputs: &Matrix, outputs: &Matrix) -> FusedParams {
        let (input_stride, output_stride) = (inputs.stride as u32, outputs.stride as u32);
        FusedParams { input_stride, output_stride, ..self.params }
    }

    pub fn forward(
        &self,
        recorder: &mut Recorder,
        network: &Network,
        features: &Matrix,
        outputs: &Matrix,
    ) -> Result<()> {
        let forward = (self.template(network).dispatch(&network.gpu, "mlp_forward")?)
            .bind("inputs", &features.tensor)
            .bind("outputs", &outputs.tensor)
            .push(self.params(features, outputs));
        self.run(recorder, network, forward, false)
    }

    pub fn backward(&self, recorder: &mut Recorder, pass: &BackwardPass) -> Result<()> {
        let network = pass.network;
        let template =
            self.template(network).flag("INPUT_GRADIENTS", pass.feature_gradients.is_some());
        let (mut backward, targets) = match pass.objective {
            Objective::OutputGradients(targets) => {
                (template.dispatch(&network.gpu, "mlp_backward")?, targets)
            }
            &Objective::Replaced { outputs, replace } => {
                let forward_plan = Self::new(network, pass.features.rows, false);
                match forward_plan {
                    Some(plan) => plan.forward(recorder, network, pass.features, outputs)?,
                    None => super::layered::forward(recorder, network, pass.features, outputs)?,
                }
                replace(recorder)?;
                (template.dispatch(&network.gpu, "mlp_backward")?, outputs)
            }
            Objective::Loss { loss, targets, losses } => (
                template
                    .include(loss.wgsl())
                    .dispatch(&network.gpu, "mlp_backward")?
                    .bind("losses", losses),
                targets,
            ),
        };
        if let Some(gradients) = pass.feature_gradients {
            backward = backward.bind("input_gradients", &gradients.tensor);
        }
        let backward = backward
            .bind("inputs", &pass.features.tensor)
            .bind("targets", &targets.tensor)
            .bind("partial_gradients", &pass.partials.untyped())
            .push(self.params(pass.features, targets));
        self.run(recorder, network, backward, true)
    }
}
