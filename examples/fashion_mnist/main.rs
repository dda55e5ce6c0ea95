//! Trains a 784-128-10 network on Fashion-MNIST, with no `App`, and prints its accuracy.
//!
//! The data set is by Han Xiao, Kashif Rasul and Roland Vollgraf of Zalando Research (2017).

mod idx;

use std::{error::Error, path::PathBuf, process::ExitCode, time::Instant};

use bevy_kompute::{learn::*, prelude::*};
use clap::Parser;
use idx::Pictures;
use indicatif::{ProgressBar, ProgressStyle};

const CLASSES: usize = 10;
const BATCH: usize = 128;
/// The steps between two looks at the loss.
const ROUND: u64 = 50;

#[derive(Parser)]
#[command(about = "Trains a network to tell ten kinds of clothing apart")]
struct Options {
    /// The folder with the four IDX files, gzipped or not. The default is Debian's.
    #[arg(long, value_name = "DIR", default_value = "/usr/share/datasets/fashion-mnist")]
    data: PathBuf,
    /// How often it goes through the training set.
    #[arg(long, value_name = "N", default_value_t = 5)]
    epochs: u32,
    /// Chooses the first weights, and the order of the samples.
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Starts from the weights in this safetensors file, which PyTorch may have saved.
    #[arg(long, value_name = "FILE")]
    load: Option<PathBuf>,
    /// Saves the trained weights as a safetensors file.
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
}

fn main() -> ExitCode {
    run(Options::parse()).map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(options: Options) -> Result<(), Box<dyn Error>> {
    let train = Pictures::read(&options.data, "train", CLASSES)?;
    let test = Pictures::read(&options.data, "t10k", CLASSES)?;
    if train.size != test.size {
        let sizes = format!("{:?} for training, but {:?} for the test", train.size, test.size);
        return Err(format!("the pictures' sizes are {sizes}").into());
    }
    let pixels = train.size.iter().product();
    let weights = match options.load {
        Some(file) => Import::new(Activation::Relu).load(file)?,
        None => {
            let shape = Architecture::new(&[pixels, 128, CLASSES], Activation::Relu)?;
            Weights::seeded(&shape, options.seed)
        }
    };

    let gpu = Manager::new()?;
    let network = Network::new(&gpu, &weights)?;
    let (inputs, targets) = (Inputs::Bytes(&train.pixels), Targets::Labels(&train.labels));
    let dataset = Dataset::new(&gpu, [pixels, CLASSES], inputs, targets)?;
    let settings = TrainerSettings::new(Loss::CrossEntropy, OptimizerSettings::adam(1e-3));
    let trainer = Trainer::new(&network, &dataset, settings.batch(BATCH).seed(options.seed))?;

    let steps = u64::from(options.epochs) * dataset.len().div_ceil(BATCH) as u64;
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} steps, {eta} left  {msg}")?;
    let (bar, start) = (ProgressBar::new(steps).with_style(style), Instant::now());
    while bar.position() < steps {
        let round = ROUND.min(steps - bar.position());
        bar.set_message(format!("loss {:.3}", trainer.train(round as u32)?.loss));
        bar.inc(round);
    }
    bar.finish();
    println!("steps={steps}\ntraining_seconds={:.1}", start.elapsed().as_secs_f32());
    println!("test_accuracy={:.4}", accuracy(&gpu, &network, &test)?);
    if let Some(file) = options.save {
        network.weights()?.save(file).wait()?;
    }
    Ok(())
}

fn accuracy(gpu: &Manager, network: &Network, test: &Pictures) -> bevy_kompute::Result<f64> {
    let pixels: Vec<_> = test.pixels.iter().map(|&byte| f32::from(byte) / 255.0).collect();
    let (inputs, logits) = (gpu.tensor(&pixels)?, gpu.zeros(test.labels.len() * CLASSES)?);
    gpu.sequence().record(network.forward(&inputs, &logits))?.download(&logits)?.eval()?;
    let is_right = |&(row, &label): &(&[f32], &u32)| {
        (0..CLASSES).max_by(|&a, &b| row[a].total_cmp(&row[b])) == Some(label as usize)
    };
    let right = logits.read()?.chunks(CLASSES).zip(&test.labels).filter(is_right).count();
    Ok(right as f64 / test.labels.len() as f64)
}
