//! Times bevy_kompute's networks and matmul against burn's, in turn on one device.
//!
//! Name parts after `--` to run only those: small, medium, wide, matmul, inference.

mod ours;
mod theirs;
mod work;

use std::time::{Duration, Instant};

use bevy_kompute::{DeviceKind, Manager};
use burn::backend::{NdArray, Wgpu, wgpu};
use work::{Contender, Factors, Problem};

/// The steps whose losses must agree. Later ones drift apart, as rounding errors grow.
const CHECKED_STEPS: usize = 10;
const ROUNDS: usize = 7;
/// About how long each contender runs in each round.
const TURN: Duration = Duration::from_millis(200);

fn main() -> bevy_kompute::Result<()> {
    let parts: Vec<String> = std::env::args().skip(1).collect();
    let is_wanted = |name: &str| parts.is_empty() || parts.iter().any(|part| part == name);
    // burn keeps its tuning in the nearest crate's `target`. What it has found on a busy machine would
    // slow it in every later run, so each run is in an empty crate of its own.
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    std::fs::write(folder.path().join("Cargo.toml"), "").expect("it can be written");
    std::env::set_current_dir(&folder).expect("it can be entered");
    let device = wgpu::WgpuDevice::default();
    let setup = wgpu::init_setup::<wgpu::graphics::Vulkan>(&device, Default::default());
    let (info, staging) =
        Manager::new().map(|gpu| (gpu.device().clone(), gpu.stats().bytes_in_use))?;
    let name = info.name.clone();
    let kernels = if info.kind == DeviceKind::Software { "software" } else { "gpu" };
    assert_eq!(name, setup.adapter.get_info().name, "both must run on one device");
    println!("device={name}\nkernels={kernels}\nidle_manager_kib={}", staging / 1024);

    let medium = Problem::new(&[16, 64, 64, 4], 1024);
    let steps = [
        ("small", &Problem::new(&[8, 32, 32, 4], 64)),
        ("medium", &medium),
        ("wide", &Problem::new(&[784, 128, 10], 128)),
    ];
    for (name, problem) in steps.into_iter().filter(|(name, _)| is_wanted(name)) {
        training(name, problem)?;
    }
    if is_wanted("matmul") {
        let factors = Factors::new(512);
        let mut contenders = [
            ours::matmul(&Manager::new()?, &factors)?,
            theirs::matmul::<Wgpu>(&factors),
            theirs::matmul::<NdArray>(&factors),
        ];
        agree("products", contenders.each_mut().map(|contender| contender(1)));
        let times = race("matmul", &mut contenders);
        println!("matmul_gflops={:.1}", 2e-9 * 512_f64.powi(3) / times[0]);
    }
    if is_wanted("inference") {
        let problem = Problem::new(&medium.sizes, 10_000);
        let mut contenders = [
            ours::inference(&Manager::new()?, &problem)?,
            theirs::inference::<Wgpu>(&problem),
            theirs::inference::<NdArray>(&problem),
        ];
        agree("outputs", contenders.each_mut().map(|contender| contender(1)));
        race("inference_10000", &mut contenders);
    }
    Ok(())
}

fn training(name: &str, problem: &Problem) -> bevy_kompute::Result<()> {
    // A manager of its own has compiled nothing, and holds no other problem's memory.
    let gpu = Manager::new()?;
    let before = gpu.stats().bytes_in_use;
    let first_steps = |label: &str, make: &dyn Fn() -> bevy_kompute::Result<Contender>| {
        let start = Instant::now();
        let mut contender = make()?;
        let mut losses = contender(1);
        println!("{name}_{label}first_step_s={:.2}", start.elapsed().as_secs_f64());
        losses.extend((1..CHECKED_STEPS).flat_map(|_| contender(1)));
        assert!(losses[CHECKED_STEPS - 1] < losses[0], "{name}: the loss does not fall");
        bevy_kompute::Result::<_>::Ok((contender, losses))
    };
    let (us, our_losses) = first_steps("", &|| ours::training(&gpu, problem))?;
    let (burn, losses) = first_steps("burn_", &|| Ok(theirs::training::<Wgpu>(problem)))?;
    let (cpu, cpu_losses) = first_steps("burn_cpu_", &|| Ok(theirs::training::<NdArray>(problem)))?;
    agree("losses", [our_losses, losses, cpu_losses]);
    let mut contenders = [us, burn, cpu];
    race(name, &mut contenders);

    // Nothing has been freed, so what is in use is the peak.
    let bytes = gpu.stats().bytes_in_use - before;
    println!("{name}_peak_kib={}", bytes / 1024);
    println!("{name}_memory_vs_needed={:.2}", bytes as f64 / problem.needed_bytes() as f64);
    Ok(())
}

fn agree(what: &str, [ours, others @ ..]: [Vec<f32>; 3]) {
    for theirs in others {
        assert_eq!(ours.len(), theirs.len());
        for (ours, theirs) in ours.iter().zip(theirs) {
            let is_close = (ours - theirs).abs() <= 1e-4 * theirs.abs().max(1.0);
            assert!(is_close, "the {what} differ: ours is {ours}, and burn's is {theirs}");
        }
    }
}

/// Runs us, burn on the GPU and burn on the CPU in turn. Gives each one's median time for one run.
fn race(name: &str, contenders: &mut [Contender; 3]) -> [f64; 3] {
    let time = |contender: &mut Contender, runs: usize| {
        let start = Instant::now();
        std::hint::black_box(contender(runs));
        start.elapsed().as_secs_f64() / runs as f64
    };
    // The first of these warms up, so that burn has fused and tuned its kernels for a long run.
    let runs = contenders.each_mut().map(|contender| {
        time(contender, 20);
        (TURN.as_secs_f64() / time(contender, 10)).max(10.0) as usize
    });
    let mut times = [const { Vec::new() }; 3];
    for _ in 0..ROUNDS {
        (0..3).for_each(|who| times[who].push(time(&mut contenders[who], runs[who])));
    }
    let medians @ [ours, burn, cpu] = times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[ROUNDS / 2]
    });
    for (label, seconds) in ["", "burn_", "burn_cpu_"].into_iter().zip(medians) {
        println!("{name}_{label}ms={:.3}", 1e3 * seconds);
    }
    println!("{name}_vs_burn={:.1}\n{name}_vs_burn_cpu={:.2}", burn / ours, cpu / ours);
    medians
}
