use bevy::prelude::{Result, Single, Update};
use bevy_kompute::{kernels::Scan, prelude::*};

use super::{HUGE, assert_same, lengths_around, random_words, record, replace, run};
use crate::support::{fetch, frame, gpu, manager, minimal_app, refused};

/// The sums of the first 0, 1, 2 and so on of `words`, up to all of them.
fn running_sums(words: &[u32]) -> Vec<u32> {
    let mut sums = vec![0_u32; words.len() + 1];
    for index in 0..words.len() {
        sums[index + 1] = sums[index].wrapping_add(words[index]);
    }
    sums
}

#[test]
fn one_recording_scans_every_length() {
    let gpu = gpu();
    let (input, output) = (gpu.zeros::<u32>(0).unwrap(), gpu.zeros(0).unwrap());
    let mut scan = gpu.sequence();
    scan.record(Scan::inclusive(&input, &output)).unwrap();
    scan.record(Scan::exclusive(&input, &input)).unwrap();
    for len in lengths_around(&[128, 512, 1408, 4096, 512 * 513]) {
        let words = random_words(len as u64, len);
        replace(&input, &words);
        output.resize(len).unwrap();
        scan.eval().unwrap();
        let sums = running_sums(&words);
        assert_same(&fetch(&gpu, &input), &sums[..len]);
        assert_same(&fetch(&gpu, &output), &sums[1..]);
    }
}

#[test]
fn a_scan_of_millions_carries_through_three_levels() {
    let gpu = gpu();
    let words = random_words(1, HUGE);
    let tensor = gpu.tensor(&words).unwrap();
    run(&gpu, Scan::inclusive(&tensor, &tensor));
    assert_same(&fetch(&gpu, &tensor), &running_sums(&words)[1..]);
}

#[test]
fn negative_numbers_and_floats_are_scanned() {
    let gpu = gpu();
    let integers: Vec<i32> = random_words(2, 5003).iter().map(|&w| w as i32 % 100).collect();
    let sums = running_sums(bytemuck::cast_slice(&integers));
    let sums: &[i32] = bytemuck::cast_slice(&sums);
    // Quarters of small integers add up exactly in any order.
    let quarters = |integers: &[i32]| integers.iter().map(|&i| i as f32 / 4.0).collect::<Vec<_>>();
    let (signed, floats) =
        (gpu.tensor(&integers).unwrap(), gpu.tensor(&quarters(&integers)).unwrap());
    run(&gpu, Scan::inclusive(&signed, &signed));
    run(&gpu, Scan::exclusive(&floats, &floats));
    assert_same(&fetch(&gpu, &signed), &sums[1..]);
    assert_same(&fetch(&gpu, &floats), &quarters(&sums[..integers.len()]));
}

#[test]
fn a_scan_of_a_view_stays_within_it() {
    let gpu = gpu();
    let tensor = gpu.tensor(&[1_u32; 80]).unwrap();
    let view = tensor.view(64..70).unwrap();
    run(&gpu, Scan::inclusive(&view, &view));
    assert_eq!(fetch(&gpu, &tensor)[63..72], [1, 1, 2, 3, 4, 5, 6, 1, 1]);
}

#[test]
fn a_scan_in_a_frame_sees_the_write_before_it() {
    fn scan(mut sequence: FrameSequence, tensor: Single<&Tensor<u32>>) -> Result {
        replace(*tensor, &vec![2; tensor.len() + 1]);
        sequence.record(Scan::inclusive(*tensor, *tensor))?;
        Ok(())
    }

    let mut app = minimal_app(KomputePlugin::default());
    let gpu = manager(&app);
    let tensor = gpu.zeros::<u32>(0).unwrap();
    app.add_systems(Update, scan).world_mut().spawn(tensor.clone());
    for len in 1..=3 {
        frame(&mut app);
        assert_eq!(fetch(&gpu, &tensor), [2, 4, 6][..len]);
    }
}

#[test]
fn a_scan_refuses_tensors_that_do_not_fit() {
    let gpu = gpu();
    let tensor = gpu.zeros::<u32>(256).unwrap();
    let (front, back) = (tensor.view(..192).unwrap(), tensor.view(64..).unwrap());
    refused(record(&gpu, Scan::exclusive(&tensor, &front)), &["Scan", "256", "192"]);
    refused(record(&gpu, Scan::exclusive(&front, &back)), &["Scan", "overlap"]);
    let foreign = crate::support::gpu().zeros(256).unwrap();
    refused(record(&gpu, Scan::exclusive(&tensor, &foreign)), &["another manager"]);
}
