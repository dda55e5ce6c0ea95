//! Moving large tensors between the user's slice and the GPU.

use std::hint::black_box;

use bevy::prelude::*;
use bevy_kompute::{TextureFormat, prelude::*};

use crate::common::{Figures, race, timed};

const MIB: usize = 1 << 20;
const SIDE: u32 = 4096;
/// 64 MiB of `u32`.
const LEN: usize = (SIDE * SIDE) as usize;

#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Particle {
    position: Vec3,
    id: u32,
}

pub fn run(gpu: &Manager, figures: &mut Figures) -> Result {
    let values: Vec<u32> = (0..LEN as u32).collect();
    against_memcpy(gpu, &values, figures)?;
    scaling(gpu, &values, figures)
}

fn check(found: &[u32], expected: &[u32]) -> Result {
    if found == expected { Ok(()) } else { Err("the values changed on the way".into()) }
}

fn against_memcpy(gpu: &Manager, values: &[u32], figures: &mut Figures) -> Result {
    let [mut copy, mut downloaded, mut staged_download] = [(); 3].map(|()| vec![1; LEN]);
    let (sent, fetched, structs) =
        (gpu.zeros::<u32>(LEN)?, gpu.zeros::<u32>(LEN)?, gpu.zeros::<Particle>(LEN / 4)?);
    // No device maps an image, so this is the path that a tensor takes on a graphics card.
    let staged = gpu.image::<u32>(ImageSize::D2(SIDE, SIDE), TextureFormat::R32Uint)?;

    let mut memcpy = || {
        timed(|| {
            black_box(&mut copy).copy_from_slice(values);
            Ok(())
        })
    };
    let mut upload =
        || timed(|| Ok(sent.write(values).and_then(|()| gpu.sequence().upload(&sent)?.eval())?));
    let mut upload_structs = || {
        let values = bytemuck::cast_slice(values);
        timed(|| {
            Ok(structs.write(values).and_then(|()| gpu.sequence().upload(&structs)?.eval())?)
        })
    };
    gpu.sequence().copy(&gpu.tensor(values)?, &fetched)?.eval()?;
    let mut download = || {
        gpu.sequence().fill(&fetched.view(..1)?, 0)?.eval()?;
        let time = timed(|| Ok(gpu.download_into(&fetched, &mut downloaded)?))?;
        check(&downloaded, values).map(|()| time)
    };
    let mut download_and_read = || {
        let time = timed(|| {
            Ok(gpu.sequence().download(&fetched)?.eval().and(fetched.read().map(drop))?)
        })?;
        check(&fetched.read()?, values).map(|()| time)
    };
    let mut upload_staged = || {
        timed(|| Ok(staged.write(values).and_then(|()| gpu.sequence().upload(&staged)?.eval())?))
    };
    let mut download_staged = || {
        let time = timed(|| Ok(gpu.download_into(&staged, &mut staged_download)?))?;
        check(&staged_download, values).map(|()| time)
    };
    let [memcpy, upload, structs, download, read, upload_staged, download_staged] = race(
        30,
        [
            ("64 MiB: memcpy", &mut memcpy),
            ("64 MiB: upload", &mut upload),
            ("64 MiB: upload of structs", &mut upload_structs),
            ("64 MiB: download", &mut download),
            ("64 MiB: download and read", &mut download_and_read),
            ("64 MiB: staged upload", &mut upload_staged),
            ("64 MiB: staged download", &mut download_staged),
        ],
    )?;
    figures.add("upload_vs_memcpy", upload / memcpy);
    figures.add("download_vs_memcpy", download / memcpy);
    figures.add("download_and_read_vs_memcpy", read / memcpy);
    figures.add("staged_upload_vs_memcpy", upload_staged / memcpy);
    figures.add("staged_download_vs_memcpy", download_staged / memcpy);
    figures.add("struct_vs_scalar", structs / upload);

    let before = gpu.stats().bytes_uploaded;
    sent.view(1000..1256)?.write(&values[1000..1256])?;
    gpu.sequence().copy(&sent, &fetched)?.download(&fetched)?.eval()?;
    figures.add("bytes_moved_by_1kib_write", (gpu.stats().bytes_uploaded - before) as f64);
    check(&fetched.read()?, values)
}

/// Sends one tensor and then ten through staging memory and back.
fn scaling(gpu: &Manager, values: &[u32], figures: &mut Figures) -> Result {
    let round_trip = |count: usize, in_use: &mut u64| {
        let mut tensors = Vec::new();
        let time = timed(|| {
            let mut sequence = gpu.sequence();
            for _ in 0..count {
                let (from, to) =
                    (gpu.builder().kind(TensorKind::Storage).tensor(values)?, gpu.zeros(LEN)?);
                sequence.copy(&from, &to)?.download(&to)?;
                tensors.push((from, to));
            }
            Ok(sequence.eval()?)
        })?;
        *in_use = gpu.stats().bytes_in_use;
        tensors.iter().try_for_each(|(_, to)| check(&to.read()?, values)).map(|()| time)
    };
    let (mut small, mut large) = (0, 0);
    let [one, ten] = race(
        4,
        [
            ("64 MiB: there and back, in new tensors", &mut || round_trip(1, &mut small)),
            ("640 MiB: there and back, in new tensors", &mut || round_trip(10, &mut large)),
        ],
    )?;
    let staging = gpu.stats().bytes_in_use;
    figures.add("time_640_vs_64_mib", ten / one);
    figures.add("memory_640_vs_64_mib", (large - staging) as f64 / (small - staging) as f64);
    figures.add("staging_mib", staging as f64 / MIB as f64);
    Ok(())
}
