//! Every built-in kernel runs clean under the checker, fits WebGPU's default limits, and translates to
//! the languages of Metal, DirectX and the web.

use std::{collections::BTreeSet, fs, path::Path};

use bevy::prelude::*;
use naga::back::{hlsl, msl};

use crate::{
    backend::{self, DeviceKind, DeviceOptions},
    compute::ops::Multiply,
    debug::Interpreter,
    kernels::{template::wgsl, *},
    learn::*,
    prelude::*,
    shader::{Module, Source, compile, tests::drivers::hazards, validate},
};

fn building_blocks(gpu: &Manager) -> Result {
    // Several tiles of each variant, and no whole number of them.
    let len = 20_003;
    let (numbers, other, floats) =
        (gpu.zeros::<u32>(len)?, gpu.zeros::<u32>(len)?, gpu.zeros::<f32>(len)?);
    let (one, counts, wide) =
        (gpu.zeros::<u32>(1)?, gpu.zeros::<u32>(3)?, gpu.zeros::<[u32; 3]>(len)?);
    let matrix = |rows, columns| gpu.zeros::<f32>(rows * columns)?.reshape(&[rows, columns]);
    let grid = NeighborGrid::new_2d(gpu, Rect::new(0.0, 0.0, 1.0, 1.0), 0.1)?;
    let idle = gpu.algorithm(Source::wgsl("@compute @workgroup_size(1) fn main() {}"))?;
    gpu.sequence()
        .record(Random::bits(&numbers, 1).counter(&one))?
        .record(Random::normal(&floats, 1))?
        .record(Multiply::new(&floats, &floats, &floats))?
        .record(Reduce::sum(&numbers, &one))?
        .record(Reduce::argmax(&floats, &one))?
        .record(Scan::inclusive(&numbers, &other))?
        .record(Compact::new(&numbers, &other, &gpu.zeros(len)?, &one).indirect(&counts, 10_000))?
        .dispatch(crate::compute::Dispatch::new(&idle).indirect(&counts))?
        .record(Sort::pairs(&numbers, &wide).bits(8))?
        .record(grid.build(&gpu.tensor(&[Vec2::splat(0.5); 9])?))?
        .record(Matmul::new(&matrix(70, 9)?, &matrix(5, 9)?, &matrix(70, 5)?).transpose_b())?
        .eval()?;
    Ok(())
}

fn models(gpu: &Manager) -> Result {
    let grid = Encoding::HashGrid { levels: 3, coarsest: 2, finest: 16, table_len: 64 };
    let data = Dataset::new(gpu, [2, 3], &[0.3; 140], Targets::Labels(&[1; 70]))?;
    for execution in [Execution::Fused, Execution::Layered] {
        for (encoding, activation) in
            [(grid, Activation::Silu), (Encoding::Frequencies { octaves: 2 }, Activation::Relu)]
        {
            let shape = Architecture::new(&[2, 9, 3], activation)?.encoded(encoding)?;
            let network = Network::new(gpu, &Weights::seeded(&shape, 1))?.prefer(execution);
            let settings = TrainerSettings::new(Loss::CrossEntropy, OptimizerSettings::adam(0.01));
            Trainer::new(&network, &data, settings.batch(67))?.train(1)?;
            let (inputs, outputs) = (gpu.zeros(2 * 301)?, gpu.zeros(3 * 301)?);
            let backward = network.backward(&inputs, &outputs, &gpu.zeros(shape.parameter_len())?);
            gpu.sequence().record(network.forward(&inputs, &outputs))?.record(backward)?.eval()?;
        }
    }
    let mut regression = LogisticRegression::new(gpu, 2)?;
    regression.add_samples(&[0.0, 1.0, 1.0, 0.0], &[0.0, 1.0])?;
    regression.train(1)?;
    Ok(gpu.sequence().record(regression.prediction(&gpu.zeros(2)?, &gpu.zeros(1)?))?.eval()?)
}

/// Runs the agents' kernels, which live as long as the app that this returns.
fn agents(gpu: &Manager) -> Result<App> {
    let mut app = App::new();
    app.insert_resource(gpu.clone()).add_plugins((MinimalPlugins, KomputePlugin::default()));
    app.insert_resource(AgentPace::Lockstep)
        .add_observer(|failed: On<PolicyFailed>| panic!("{}", failed.error));
    for (space, action) in [
        (ActionSpace::Discrete(3), Action::Discrete(1)),
        (ActionSpace::Continuous(vec![0.0..=1.0]), Action::Continuous(vec![0.5])),
    ] {
        let settings = PolicySettings::new(3, space)
            .hidden(&[5], Activation::Tanh)
            .rollout(6)
            .batch(3)
            .epochs(1);
        let policy = app.world_mut().spawn(Policy::new(gpu, settings)?).id();
        let agent = app.world_mut().spawn(Agent::new(policy)).id();
        for mode in [PolicyMode::Learning, PolicyMode::Imitating] {
            app.world_mut().get_mut::<Policy>(policy).ok_or("no policy")?.set_mode(mode);
            for _ in 0..10 {
                let mut agent = app.world_mut().get_mut::<Agent>(agent).ok_or("no agent")?;
                if mode == PolicyMode::Imitating {
                    agent.demonstrate(&[0.1; 3], action.clone());
                }
                agent.observe(&[0.1; 3]);
                app.update();
            }
        }
        app.world_mut().despawn(agent);
    }
    Ok(app)
}

/// The names of the entry points in a folder of shaders.
fn entry_points(folder: &Path, found: &mut BTreeSet<String>) -> Result {
    for path in fs::read_dir(folder)? {
        let path = path?.path();
        if path.is_dir() {
            entry_points(&path, found)?;
            continue;
        }
        let text = fs::read_to_string(path)?;
        let name = |entry: &str| Some(entry.split_once("fn ")?.1.split_once('(')?.0.to_owned());
        found.extend(text.split("@compute").skip(1).filter_map(name));
    }
    Ok(())
}

/// Translates a kernel to each language, and checks it against WebGPU's default limits. The WGSL is
/// saved if `KOMPUTE_WGSL_FOLDER` names a folder.
fn translate(number: usize, source: &Module, is_for_gpus: bool) -> Result {
    let (module, text) = backend::translated(source)?;
    let (info, label) = (validate(&module)?, format!("{} ({})", source.label, source.entry_point));
    let failed =
        |language, error: &dyn std::fmt::Display| format!("{label} to {language}: {error}");
    let metal = msl::Options { lang_version: (2, 4), fake_missing_bindings: true, ..default() };
    let (_, written) =
        msl::write_string(&module, &info, &metal, &default()).map_err(|it| failed("MSL", &it))?;
    written.entry_point_names[0].as_ref().map_err(|it| failed("MSL", it))?;
    let (mut unused, directx) =
        (String::new(), hlsl::Options { shader_model: hlsl::ShaderModel::V6_0, ..default() });
    let written = hlsl::Writer::new(&mut unused, &directx, &default()).write(&module, &info, None);
    written.map_err(|it| failed("HLSL", &it))?.entry_point_names[0]
        .as_ref()
        .map_err(|it| failed("HLSL", it))?;
    if let Some(folder) = std::env::var_os("KOMPUTE_WGSL_FOLDER").filter(|_| is_for_gpus) {
        fs::write(Path::new(&folder).join(format!("{number}-{}.wgsl", source.entry_point)), &text)?;
    }
    let (limits, interface) = (wgpu::Limits::default(), &source.interface);
    let fits = text.matches("var<storage").count()
        <= limits.max_storage_buffers_per_shader_stage as usize
        && interface.shared_bytes <= limits.max_compute_workgroup_storage_size.into()
        && interface.workgroup_size.iter().product::<u32>()
            <= limits.max_compute_invocations_per_workgroup;
    assert!(fits, "{label} exceeds WebGPU's default limits");
    Ok(())
}

#[test]
fn every_built_in_kernel_runs_clean_and_translates() -> Result {
    let (folder, mut missing) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders"), BTreeSet::new());
    entry_points(&folder, &mut missing)?;
    let mut modules = Vec::new();
    for name in ["breadcrumb.wgsl", "move_bytes.wgsl", "move_rows.wgsl"] {
        modules.push((compile(&Source::file(folder.join(name)))?, true));
    }
    // The kernels for GPUs, and those for software drivers.
    for (kind, subgroup_size) in [(DeviceKind::Discrete, 32), (DeviceKind::Software, 8)] {
        let mut device = Interpreter::default().info();
        (device.kind, device.limits.subgroup_size) = (kind, subgroup_size);
        let gpu = Manager::with_options(
            &DeviceOptions::default().interpreter(Interpreter::default().imitate(&device)),
        )?;
        building_blocks(&gpu)?;
        models(&gpu)?;
        let _app = agents(&gpu)?;
        modules.extend(
            gpu.context()
                .modules()
                .into_iter()
                .map(|module| (module, kind == DeviceKind::Discrete)),
        );
    }
    for (number, (module, is_for_gpus)) in modules.iter().enumerate() {
        missing.remove(&module.entry_point);
        assert_eq!(hazards(&module.words), [""; 0], "{}", module.label);
        translate(number, module, *is_for_gpus)?;
    }
    assert!(missing.is_empty(), "these were not run: {missing:?}");
    Ok(())
}

#[test]
fn variants_of_a_kernel_live_side_by_side_under_its_label() -> Result {
    let gpu = Manager::with_options(&DeviceOptions::default().interpreter(Interpreter::default()))?;
    let iota = wgsl!("kernels/gather").include(wgsl!("kernels/tiling")).define("ITEMS", 1);
    for workgroup in [8, 16, 8] {
        let kernel = iota.clone().define("WORKGROUP", workgroup).algorithm(&gpu, "iota")?;
        assert_eq!((kernel.label(), kernel.workgroup_size()), ("iota".into(), [workgroup, 1, 1]));
    }
    Ok(())
}

#[test]
fn wgpu_is_given_no_signed_remainder() -> Result {
    let text = "@group(0) @binding(0) var<storage, read_write> io: array<vec2i>;
                @compute @workgroup_size(1) fn main() { io[0] %= io[1]; io[1].x %= 3; }";
    let (_, written) = backend::translated(&compile(&Source::wgsl(text))?)?;
    assert!(written.contains('/') && !written.contains('%'), "{written}");
    Ok(())
}
