//! The two examples of networks, run as a user runs them.

use std::{fs, io::Write, path::Path};

use flate2::{Compression, write::GzEncoder};

use super::fixture;
use crate::examples::{lines, run, values};

#[track_caller]
fn fails_with(example: &str, arguments: &[&str], words: &[&str]) {
    let output = run(example, arguments);
    let message = String::from_utf8_lossy(&output.stderr);
    let has_all = words.iter().all(|word| message.contains(word));
    assert!(output.status.code() == Some(1) && has_all, "{words:?}: {message}");
}

fn idx(shape: &[u32], bytes: &[u8]) -> Vec<u8> {
    let lengths = shape.iter().flat_map(|length| length.to_be_bytes());
    [0, 0, 8, shape.len() as u8].into_iter().chain(lengths).chain(bytes.iter().copied()).collect()
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Images whose bright pixel is their class. A tenth of the test's labels are wrong.
fn write_data_set(folder: &Path) {
    let labels: Vec<_> = (0..1280).map(|at| (at % 10) as u8).collect();
    let picture = |&label: &u8| (0..12).map(move |at| 255 * u8::from(at == label));
    let pictures = idx(&[1280, 3, 4], &labels.iter().flat_map(picture).collect::<Vec<_>>());
    let flawed: Vec<_> = labels.iter().map(|&label| label.max(1)).collect();
    for (name, bytes) in [
        ("train-images-idx3-ubyte.gz", gzipped(&pictures)),
        ("train-labels-idx1-ubyte", idx(&[1280], &labels)),
        ("t10k-images.idx3-ubyte", pictures),
        ("t10k-labels-idx1-ubyte.gz", idx(&[1280], &flawed)),
    ] {
        fs::write(folder.join(name), bytes).unwrap();
    }
}

#[test]
fn fashion_mnist_reads_files_gzipped_or_not_and_names_a_bad_one() {
    let folder = tempfile::tempdir().unwrap();
    let (data, saved) = (folder.path().to_str().unwrap(), folder.path().join("saved"));
    let fails = |words: &[&str]| fails_with("fashion_mnist", &["--data", data], words);
    fails(&["train-images-idx3-ubyte", "--data"]);
    write_data_set(folder.path());
    for (flag, epochs, steps) in [("--save", "5", 50.0), ("--load", "0", 0.0)] {
        let arguments = ["--data", data, "--epochs", epochs, flag, saved.to_str().unwrap()];
        let found = values(&lines("fashion_mnist", &arguments), ["steps", "test_accuracy"]);
        assert_eq!(found, [steps, 0.9]);
    }
    for (bytes, word) in [
        (idx(&[1280], &[10; 1280]), "label 0 is 10"),
        (idx(&[7], &[0; 7]), "1280 pictures"),
        (idx(&[1280], &[0; 7]), "it has 7"),
        (idx(&[u32::MAX], &[]), "must hold"),
        (gzipped(&idx(&[1280], &[0; 1280]))[..20].into(), "cut short"),
        (b"<!DOCTYPE html>".into(), "not an IDX file"),
    ] {
        fs::write(folder.path().join("train-labels-idx1-ubyte"), bytes).unwrap();
        fails(&["train-labels-idx1-ubyte", word]);
    }
}

#[test]
fn neural_texture_learns_its_picture() {
    let lines = lines("neural_texture", &["--headless", "--steps", "2000"]);
    let [width, steps, psnr] = values(&lines, ["width", "steps", "psnr"]);
    assert!(width == 256.0 && steps == 2000.0 && psnr >= 30.0, "{lines:?}");
}

#[test]
fn neural_texture_takes_a_photo_upright_and_names_a_bad_file() {
    let photo = fixture("sideways.jpg");
    let arguments = ["--headless", "--steps", "100", "--image", photo.to_str().unwrap()];
    let [size @ .., psnr] =
        values(&lines("neural_texture", &arguments), ["width", "height", "psnr"]);
    assert!(size == [24.0, 40.0] && psnr > 30.0, "{size:?} {psnr}");
    fails_with("neural_texture", &["--image", "README.md"], &["README.md", "not a PNG or JPEG"]);
    fails_with("neural_texture", &["--image", "absent.png"], &["absent.png"]);
}
