//! Files of ours, files of PyTorch's, and files that are neither.

use std::{collections::HashMap, fs};

use bevy_kompute::{Result, learn::*};
use safetensors::{Dtype, SafeTensors, tensor::TensorView};

use super::{assert_close, fixture, numbers_in, outputs_of, seeded, trainer_of};
use crate::support::{gpu, refused};

/// A file of zeros with these tensors, and no metadata.
fn foreign(kind: Dtype, tensors: &[(&str, &[usize])]) -> Vec<u8> {
    let zeros = [0; 4096];
    let view = |&(name, shape): &(&str, &[usize])| {
        let len = shape.iter().product::<usize>() * kind.bitsize() / 8;
        (name.to_owned(), TensorView::new(kind, shape.into(), &zeros[..len]).unwrap())
    };
    safetensors::serialize(tensors.iter().map(view), None).unwrap()
}

fn metadata_of(bytes: &[u8]) -> HashMap<String, String> {
    SafeTensors::read_metadata(bytes).unwrap().1.metadata().clone().unwrap()
}

fn with_metadata(bytes: &[u8], key: &str, value: &str) -> Vec<u8> {
    let mut metadata = metadata_of(bytes);
    metadata.insert(key.into(), value.into()).unwrap();
    safetensors::serialize(SafeTensors::deserialize(bytes).unwrap().tensors(), Some(metadata))
        .unwrap()
}

#[test]
fn a_file_has_the_names_and_layout_of_a_sequential() -> Result<()> {
    let mut weights = seeded(&[3, 2, 5], Activation::LeakyRelu(0.1));
    weights.set_layer(0, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], &[7.0, 8.0])?;
    let bytes = weights.to_bytes();
    let mut tensors: Vec<_> = SafeTensors::deserialize(&bytes).unwrap().tensors();
    tensors.sort_by(|a, b| a.0.cmp(&b.0));
    let shapes: Vec<_> =
        tensors.iter().map(|(name, it)| format!("{name} {:?}", it.shape())).collect();
    assert_eq!(shapes, ["0.bias [2]", "0.weight [2, 3]", "2.bias [5]", "2.weight [5, 2]"]);
    assert_eq!(numbers_in(&bytes, "0.weight"), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let metadata = metadata_of(&bytes);
    let found = ["bevy_kompute_format", "sizes", "activation"].map(|key| &metadata[key]);
    assert_eq!(found, ["1", "3 2 5", "leaky_relu 0.1"]);
    Ok(())
}

#[test]
fn any_architecture_comes_back_from_its_bytes() -> Result<()> {
    use Activation::*;
    let mut rng = fastrand::Rng::with_seed(4);
    for seed in 0..60 {
        let sizes: Vec<_> = (0..rng.usize(2..15)).map(|at| rng.usize(1..5 + 9 * at)).collect();
        let (levels, finest) = (rng.u32(1..6), rng.u32(3..90));
        let encoding = [
            Encoding::None,
            Encoding::Frequencies { octaves: levels },
            Encoding::HashGrid { levels, coarsest: 3, finest, table_len: 256 },
        ][seed % 3];
        let activation = [Relu, LeakyRelu(rng.f32()), Tanh, Sigmoid, Silu][seed % 5];
        let shape = Architecture::new(&sizes, activation)?.encoded(encoding)?;
        let weights = Weights::seeded(&shape, seed as u64);
        assert!(Weights::from_bytes(&weights.to_bytes())? == weights, "{shape}");
    }
    Ok(())
}

#[test]
fn resuming_from_a_checkpoints_file_equals_never_having_stopped() -> Result<()> {
    let (gpu, folder) = (gpu(), tempfile::tempdir().unwrap());
    let path = folder.path().join("a new folder/über.safetensors");
    let (unbroken, resumed) = (trainer_of(&gpu, 1)?, trainer_of(&gpu, u64::MAX)?);
    unbroken.train(7)?;
    unbroken.checkpoint()?.save(&path).wait()?;
    assert!(Weights::load(&path)? == unbroken.network().weights()?);
    resumed.train(3)?;
    resumed.optimizer().set_learning_rate(0.5)?;
    resumed.restore(&Checkpoint::load(&path)?)?;
    assert_eq!(resumed.train(9)?, unbroken.train(9)?);
    assert!(resumed.checkpoint()? == unbroken.checkpoint()?);
    Ok(())
}

#[test]
fn the_files_of_format_1_still_load_and_pytorch_reads_them_alike() -> Result<()> {
    let (gpu, answers) = (gpu(), fs::read(fixture("pytorch/answers.safetensors")).unwrap());
    let checkpoint = Checkpoint::load(fixture("format_1/checkpoint.safetensors"))?;
    let weights = Weights::load(fixture("format_1/weights.safetensors"))?;
    assert!(*checkpoint.weights() == weights);
    let outputs = outputs_of(&gpu, &Network::new(&gpu, &weights)?, &numbers_in(&answers, "x"));
    assert_close("outputs", &outputs, &numbers_in(&answers, "format_1"), 1e-5);

    // It was saved after 7 steps of this same trainer.
    let (unbroken, resumed) = (trainer_of(&gpu, 1)?, trainer_of(&gpu, 2)?);
    resumed.restore(&checkpoint)?;
    assert_eq!((resumed.train(5)?.steps, unbroken.train(12)?.steps), (12, 12));
    let [found, expected] = [resumed, unbroken].map(|it| it.network().parameters().read().unwrap());
    assert_close("weights", &found, &expected, 1e-4);

    let grid = Encoding::HashGrid { levels: 3, coarsest: 2, finest: 9, table_len: 32 };
    let shape = Architecture::new(&[2, 5, 1], Activation::Silu)?.encoded(grid)?;
    assert!(
        Weights::load(fixture("format_1/hash_grid.safetensors"))? == Weights::seeded(&shape, 5)
    );
    Ok(())
}

#[test]
fn pytorchs_files_give_pytorchs_outputs() -> Result<()> {
    let (gpu, answers) = (gpu(), fs::read(fixture("pytorch/answers.safetensors")).unwrap());
    let tanh = Import::new(Activation::Tanh);
    let plain = ["f32", "f16", "bf16", "f64", "no_biases", "prefixed"].map(|it| (it, tanh.clone()));
    for (name, import) in plain.into_iter().chain([("two_networks", tanh.clone().prefix("critic"))])
    {
        let weights = import.load(fixture(&format!("pytorch/{name}.safetensors")))?;
        let outputs = outputs_of(&gpu, &Network::new(&gpu, &weights)?, &numbers_in(&answers, "x"));
        assert_close(name, &outputs, &numbers_in(&answers, name), 1e-5);
    }
    Ok(())
}

#[test]
fn a_file_that_is_no_perceptron_says_why() {
    let import = Import::new(Activation::Relu);
    let read = |tensors: &[(&str, &[usize])]| import.read(&foreign(Dtype::F32, tensors));
    refused(read(&[("0.weight", &[4, 3]), ("2.weight", &[2, 5])]), &["[4, 3]", "[2, 5]"]);
    refused(read(&[("0.weight", &[4, 3]), ("0.bias", &[3])]), &["`0.bias`", "[3]", "[4]"]);
    refused(read(&[("0.weight", &[4, 3]), ("1.weight", &[4])]), &["`1.weight`", "linear"]);
    refused(read(&[("0.weight", &[4, 3]), ("1.weight", &[2, 4])]), &["no activation"]);
    refused(read(&[("0.weight", &[4, 1, 3, 3])]), &["[4, 1, 3, 3]"]);
    refused(read(&[("0.weight", &[0, 3])]), &["one is 0"]);
    refused(read(&[("fc.weight", &[4, 3])]), &["nn.Sequential", "`fc.weight`"]);
    refused(read(&[]), &["no layers"]);
    refused(import.read(&foreign(Dtype::I8, &[("0.weight", &[4, 3])])), &["I8", "F32"]);
    let both = fixture("pytorch/two_networks.safetensors");
    refused(import.load(&both), &["two_networks", "`actor.`", "`critic.`"]);
    refused(import.clone().prefix("value").load(&both), &["`value`", "`actor.`"]);
    refused(Weights::load(&both), &["two_networks", "Import", "activation"]);
    refused(import.read(&seeded(&[1, 1], Activation::Tanh).to_bytes()), &["tanh", "relu"]);
}

#[test]
fn a_damaged_or_foreign_file_says_what_it_is() {
    let good = seeded(&[3, 9, 2], Activation::Relu).to_bytes();
    let read = Weights::from_bytes;
    (0..good.len()).for_each(|len| refused(read(&good[..len]), &["cut short"]));
    refused(read(&[&good[..], &[0]].concat()), &["do not end where"]);
    for claim in [good.len() as u64, 1 << 40, u64::MAX] {
        let lying = [&claim.to_le_bytes(), &good[8..]].concat();
        refused(read(&lying), &[&format!("claims {claim} bytes"), &good.len().to_string()]);
    }
    for name in ["pytorch/zipped.pt", "pytorch/pickled.pt"] {
        refused(Weights::load(fixture(name)), &[name, "pickle", "save_file"]);
    }
    refused(Weights::load(fixture("README.md")), &["README.md", "not a safetensors file"]);
    refused(Weights::load(fixture("pytorch")), &["not a file"]);
    refused(Weights::load(fixture("absent")), &["absent"]);
    refused(read(&with_metadata(&good, "bevy_kompute_format", "2")), &["version 2", "update"]);
    refused(read(&with_metadata(&good, "sizes", "3 8 2")), &["[9, 3]", "[8, 3]"]);
    refused(read(&with_metadata(&good, "sizes", "3 9")), &["`2.", "no place"]);
    refused(read(&with_metadata(&good, "activation", "gelu")), &["gelu"]);
    refused(read(&[&good[..good.len() - 4], &f32::NAN.to_le_bytes()].concat()), &["NaN"]);
    refused(Checkpoint::from_bytes(&good), &["no optimizer"]);
}

#[test]
fn no_change_to_a_byte_of_a_header_panics_or_changes_the_weights_silently() {
    let good = fs::read(fixture("format_1/checkpoint.safetensors")).unwrap();
    let (header, mut rng) =
        (SafeTensors::read_metadata(&good).unwrap().0, fastrand::Rng::with_seed(5));
    let expected = Weights::from_bytes(&good).unwrap();
    for at in 0..8 + header {
        let mut bytes = good.clone();
        bytes[at] = rng.choice(*b"0123456789 -e.\"{],\0\xff").unwrap();
        if let Ok(checkpoint) = Checkpoint::from_bytes(&bytes) {
            assert!(*checkpoint.weights() == expected, "byte {at}");
        }
    }
}

#[test]
fn of_many_saves_to_one_path_the_last_stays() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let (path, widths) = (folder.path().join("model"), [3000, 300, 30, 3]);
    let saves = widths.map(|width| seeded(&[100, width], Activation::Relu).save(&path));
    saves.iter().try_for_each(Saving::wait)?;
    assert_eq!(Weights::load(&path)?.architecture().sizes(), [100, 3]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    refused(Weights::load(&path)?.save(folder.path()).wait(), &["not saved", "not a file"]);
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_crash_or_a_full_disk_leaves_the_old_file_whole() -> Result<()> {
    use std::{env, os::unix::process::ExitStatusExt, process::Command};
    if let Some(path) = env::var_os("KOMPUTE_TEST_SAVES_TO") {
        refused(
            seeded(&[100, 100], Activation::Relu).save(path).wait(),
            &["not saved", "too large"],
        );
        return Ok(());
    }
    let (folder, old) = (tempfile::tempdir().unwrap(), seeded(&[2, 2], Activation::Relu));
    let path = folder.path().join("model.safetensors");
    old.save(&path).wait()?;
    // Writing past the limit kills the process, or with the signal ignored fails as on a full disk.
    for (trap, is_killed) in [("trap '' XFSZ;", false), ("", true)] {
        let output = Command::new("sh")
            .args(["-c", &format!("{trap} ulimit -c 0; ulimit -f 8; exec \"$0\" \"$1\" --exact")])
            .arg(env::current_exe().unwrap())
            .arg(std::thread::current().name().unwrap())
            .env("KOMPUTE_TEST_SAVES_TO", &path)
            .output()
            .unwrap();
        assert_eq!(output.status.signal().is_some(), is_killed, "{output:?}");
        assert!(is_killed || String::from_utf8_lossy(&output.stdout).contains("1 passed"));
        assert!(Weights::load(&path)? == old);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1 + usize::from(is_killed));
    }
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_save_returns_while_the_disk_is_stuck() {
    let folder = tempfile::tempdir().unwrap();
    // Opening a pipe blocks until it has a reader.
    let pipe = folder.path().join(format!("model.{}.partial", std::process::id()));
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let weights = seeded(&[2, 2], Activation::Relu);
    let saving = weights.save(folder.path().join("model"));
    assert!(saving.poll().is_none());
    assert!(Weights::from_bytes(&fs::read(pipe).unwrap()).unwrap() == weights);
    _ = saving.wait();
}
