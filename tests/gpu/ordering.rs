//! Any mix of host and GPU work, on any queues, gives what a plain model on the CPU gives.

use std::ops::Range;

use bevy::{ecs::system::RunSystemOnce, prelude::*};
use bevy_kompute::{Evaluation, Recorder, TextureFormat, prelude::*};
use fastrand::Rng;

use crate::support::*;

/// A view of a `u32` tensor that starts on a multiple of this can be bound on any device.
const ALIGNED: usize = 64;
const TENSORS: usize = 3;
const TEXELS: usize = 32;

#[derive(Clone, Debug)]
enum Work {
    Step(usize, Range<usize>, u32),
    Fill(usize, Range<usize>, u32),
    Copy(usize, Range<usize>, usize, usize),
    Download(usize, Range<usize>),
    /// The start of a tensor, to or from the image.
    Paint(usize),
    Scan(usize),
}

#[derive(Clone)]
struct Item(Things, Work);

#[derive(Clone)]
struct Things {
    tensors: Vec<Tensor<u32>>,
    image: ImageTensor<u32>,
}

impl Operation for Item {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        let view = |tensor: usize, range: &Range<usize>| self.0.tensors[tensor].view(range.clone());
        match &self.1 {
            Work::Step(t, range, add) => {
                recorder.dispatch(step(recorder.manager()).arg(&view(*t, range)?).push(*add))
            }
            Work::Fill(t, range, value) => recorder.fill(&view(*t, range)?, *value),
            Work::Copy(from, range, to, at) => {
                recorder.copy(&view(*from, range)?, &view(*to, &(*at..at + range.len()))?)
            }
            Work::Download(t, range) => recorder.download(&view(*t, range)?),
            Work::Paint(t) => recorder.copy(&view(*t, &(0..TEXELS))?, &self.0.image),
            Work::Scan(t) => recorder.copy(&self.0.image, &view(*t, &(0..TEXELS))?),
        }
        .map(drop)
    }
}

/// Each tensor on the GPU and on the host, as if all work ran at the moment it was recorded. The
/// image comes after the tensors.
#[derive(Clone, Default)]
struct Model {
    device: Vec<u32>,
    host: Vec<u32>,
}

fn range_in(rng: &mut Rng, len: usize) -> Range<usize> {
    let start = rng.usize(..=len);
    if rng.bool() { 0..len } else { start..rng.usize(start..=len) }
}

/// Picks some work, and does it to the models.
fn pick(rng: &mut Rng, models: &mut [Model]) -> Work {
    let t = rng.usize(..TENSORS);
    let (mut range, value) = (range_in(rng, models[t].device.len()), rng.u32(..));
    let to = (t + 1) % TENSORS;
    match rng.u8(..6) {
        0 => {
            range.start -= range.start % ALIGNED;
            models[t].device[range.clone()].iter_mut().for_each(|x| *x = stepped(*x, value));
            Work::Step(t, range, value)
        }
        1 => {
            models[t].device[range.clone()].fill(value);
            Work::Fill(t, range, value)
        }
        2 if range.len() <= models[to].device.len() => {
            let at = rng.usize(..=models[to].device.len() - range.len());
            let values = models[t].device[range.clone()].to_vec();
            models[to].device[at..][..values.len()].copy_from_slice(&values);
            Work::Copy(t, range, to, at)
        }
        3 if models[t].device.len() >= TEXELS => {
            let is_painted = rng.bool();
            let (from, to) = if is_painted { (t, TENSORS) } else { (TENSORS, t) };
            let values = models[from].device[..TEXELS].to_vec();
            models[to].device[..TEXELS].copy_from_slice(&values);
            if is_painted { Work::Paint(t) } else { Work::Scan(t) }
        }
        _ => {
            let Model { device, host } = &mut models[t];
            host[range.clone()].copy_from_slice(&device[range.clone()]);
            Work::Download(t, range)
        }
    }
}

fn write_or_resize(rng: &mut Rng, tensors: &[Tensor<u32>], models: &mut [Model]) {
    let t = rng.usize(..TENSORS);
    let (tensor, Model { device, host }) = (&tensors[t], &mut models[t]);
    if rng.u8(..4) == 0 {
        let len = rng.usize(..2000);
        tensor.resize(len).unwrap();
        [device, host].into_iter().for_each(|copy| copy.resize(len, 0));
    } else {
        let range = range_in(rng, host.len());
        let values: Vec<_> = range.clone().map(|_| rng.u32(..)).collect();
        tensor.view(range.clone()).unwrap().write(&values).unwrap();
        [device, host].into_iter().for_each(|copy| copy[range.clone()].copy_from_slice(&values));
    }
}

pub fn play(app: &mut App, seed: u64) {
    let (gpu, mut rng) = (manager(app), Rng::with_seed(seed));
    let blank = |len| Model { device: vec![0; len], host: vec![0; len] };
    let tensors = (0..TENSORS).map(|_| gpu.zeros(300).unwrap()).collect();
    let image = gpu.image(ImageSize::D2(8, 4), TextureFormat::R32Uint).unwrap();
    let mut things = Things { tensors, image };
    let mut models = [300, 300, 300, TEXELS].map(blank).to_vec();
    let mut evaluations: Vec<Evaluation> = Vec::new();
    for _ in 0..40 {
        match rng.u8(..11) {
            0 | 1 => write_or_resize(&mut rng, &things.tensors, &mut models),
            2..=6 => {
                let mut sequence = gpu.sequence();
                sequence.on(rng.choice(QUEUES).unwrap());
                for _ in 0..rng.choice([1, 1, 2, 5]).unwrap() {
                    sequence.record(Item(things.clone(), pick(&mut rng, &mut models))).unwrap();
                }
                match rng.u8(..4) {
                    0 => sequence.eval().unwrap(),
                    1 => drop(sequence.eval_async().unwrap()),
                    _ => evaluations.push(sequence.eval_async().unwrap()),
                }
            }
            7 | 8 => {
                // Within a frame, host writes fall between the operations.
                let system = |InMut(state): InMut<(Rng, Vec<Model>, Things)>,
                              mut sequence: FrameSequence| {
                    let (rng, models, things) = state;
                    for _ in 0..rng.u8(1..6) {
                        if rng.u8(..3) == 0 {
                            write_or_resize(rng, &things.tensors, models);
                        }
                        sequence.record(Item(things.clone(), pick(rng, models))).unwrap();
                    }
                };
                let mut state = (rng, models, things.clone());
                app.world_mut().run_system_once_with(system, &mut state).unwrap();
                (rng, models, _) = state;
            }
            // The old tensor is dropped with its work in flight, and the new may get its memory.
            9 => {
                let t = rng.usize(..TENSORS);
                (things.tensors[t], models[t]) = (gpu.zeros(300).unwrap(), blank(300));
            }
            _ => app.update(),
        }
    }
    gpu.wait_idle().unwrap();
    app.update();
    assert!(evaluations.iter().all(|evaluation| matches!(evaluation.poll(), Some(Ok(())))));
    for (tensor, model) in things.tensors.iter().zip(&models) {
        assert!(*tensor.read().unwrap() == model.host, "the host's copy, with seed {seed}");
        assert!(fetch(&gpu, tensor) == model.device, "the GPU's copy, with seed {seed}");
    }
    download(&gpu, &things.image);
    assert!(*things.image.read().unwrap() == models[TENSORS].device, "the image, with seed {seed}");
}

#[test]
fn random_programs_over_three_queues_behave_as_if_in_order() {
    let mut app = minimal_app(KomputePlugin::default());
    (0..150).for_each(|seed| play(&mut app, seed));
}

#[test]
fn they_do_so_on_the_engines_device_too() {
    let mut app = engine_app_with_queues();
    (1000..1050).for_each(|seed| play(&mut app, seed));
}

#[test]
fn late_download_keeps_newer_host_write() -> Result {
    let (gpu, gate) = (gpu(), Gate::default());
    let tensor = gpu.zeros::<u32>(3)?;
    let late =
        gpu.sequence().record(gate.clone())?.fill(&tensor, 1)?.download(&tensor)?.eval_async()?;
    tensor.view(1..2)?.write(&[9])?;
    gate.open();
    late.wait()?;
    assert_eq!(*tensor.read()?, [1, 9, 1]);
    assert_eq!(fetch(&gpu, &tensor), [1, 9, 1]);
    Ok(())
}

#[test]
fn work_recorded_before_a_resize_that_ends_first_is_not_lost() -> Result {
    let mut app = minimal_app(KomputePlugin::default());
    let gpu = manager(&app);
    let tensor = gpu.tensor(&[1_u32, 2])?;
    let held = tensor.clone();
    app.add_systems(Startup, move |mut slow: FrameSequence, mut fast: FrameSequence| -> Result {
        slow.dispatch(step(slow.manager()).arg(&held).push(0_u32))?;
        held.resize(1000)?;
        fast.upload(&held)?;
        drop(fast);
        Ok(())
    });
    app.update();
    assert_eq!(fetch(&gpu, &tensor)[..3], [3, 6, 0]);
    Ok(())
}

#[test]
fn an_evaluation_within_a_system_comes_after_what_the_system_has_recorded() -> Result {
    let mut app = minimal_app(KomputePlugin::default());
    let system = |mut sequence: FrameSequence, gpu: Res<Manager>| -> Result<[u32; 2]> {
        let (tensor, mut found) = (gpu.zeros::<u32>(2)?, [0; 2]);
        sequence.fill(&tensor, 1)?;
        tensor.view(1..)?.write(&[2])?;
        gpu.download_into(&tensor, &mut found)?;
        Ok(found)
    };
    assert_eq!(app.world_mut().run_system_once::<_, Result<_>, _>(system).unwrap()?, [1, 2]);
    Ok(())
}

#[test]
fn transfers_after_an_upload_that_outlasts_the_staging_memory_are_whole() -> Result {
    let mut app = minimal_app(KomputePlugin::default());
    let (gpu, gate) = (manager(&app), Gate::default());
    let (big, small) = (gpu.zeros::<u32>(12 << 20)?, gpu.zeros::<u32>(4)?);
    // The fills and the frame go out together. So the upload finds the tensor in use, starts through staging
    // memory, and finds the tensor free when that memory has run out.
    gpu.sequence().record(gate.clone())?.eval_async()?;
    gate.wait_until_reached();
    gpu.sequence().fill(&big, 1)?.fill(&small, 7)?.eval_async()?;
    big.write(&vec![2; 12 << 20])?;
    let held = (big.clone(), small.clone());
    app.add_systems(Startup, move |mut sequence: FrameSequence| -> Result {
        Ok(sequence.upload(&held.0)?.download(&held.1).map(drop)?)
    });
    app.update();
    gate.open();
    (0..2).for_each(|_| frame(&mut app));
    assert_eq!(*small.read()?, [7; 4]);
    assert!(fetch(&gpu, &big).iter().all(|&value| value == 2));
    Ok(())
}

#[test]
fn threads_evaluate_at_once_on_a_shared_tensor() -> Result {
    let gpu = gpu();
    let shared = gpu.zeros::<u32>(1)?;
    let work = || -> bevy_kompute::Result<()> {
        let (own, mut sequence) = (gpu.zeros::<u32>(1)?, gpu.sequence());
        sequence.dispatch(step(&gpu).arg(&shared).push(1_u32))?;
        sequence.dispatch(step(&gpu).arg(&own).push(0_u32))?.download(&own)?;
        for round in 0..25 {
            own.write(&[round])?;
            if round % 2 == 0 {
                sequence.eval()?
            } else {
                sequence.eval_async()?.wait_timeout(PATIENCE)?
            }
            assert_eq!(*own.read()?, [3 * round]);
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        [(); 4]
            .map(|()| scope.spawn(work))
            .into_iter()
            .try_for_each(|thread| thread.join().unwrap())
    })?;
    assert_eq!(fetch(&gpu, &shared), [(0..100).fold(0, |value, _| stepped(value, 1))]);
    Ok(())
}
