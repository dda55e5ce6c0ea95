//! The two reference data sets.

use bevy::prelude::*;

#[derive(Component, Clone, Copy)]
pub struct Sample {
    pub features: Vec2,
    pub class: bool,
}

#[derive(clap::ValueEnum, Resource, Clone, Copy, Default)]
pub enum DataSet {
    /// The petals of 100 irises of two species, measured by Edgar Anderson.
    #[default]
    Iris,
    /// The five samples of Kompute's own example.
    Kompute,
}

/// How to draw a data set.
pub struct Legend {
    pub axes: [&'static str; 2],
    pub classes: [&'static str; 2],
    /// The features that the plot shows.
    pub range: Rect,
    /// The distance between grid lines.
    pub grid: f32,
}

impl DataSet {
    pub fn samples(self) -> Result<Vec<Sample>> {
        let sample = |[x, y, class]: [f32; 3]| Sample { features: vec2(x, y), class: class > 0.5 };
        if let Self::Kompute = self {
            let rows = [[0., 0., 0.], [1., 0., 0.], [1., 0., 0.], [1., 1., 1.], [1., 1., 1.]];
            return Ok(rows.map(sample).into());
        }
        let mut samples = Vec::new();
        for line in include_str!("../../assets/data/iris_petals.csv").lines().skip(1) {
            let row: Vec<f32> = line.split(',').map(str::parse).collect::<Result<_, _>>()?;
            samples.push(sample(row.as_slice().try_into()?));
        }
        standardise(&mut samples);
        Ok(samples)
    }

    pub fn legend(self) -> Legend {
        match self {
            Self::Iris => Legend {
                axes: ["petal length, standardised", "petal width, standardised"],
                classes: ["Iris versicolor", "Iris virginica"],
                range: Rect::new(-3.0, -2.4, 3.0, 2.4),
                grid: 1.0,
            },
            Self::Kompute => Legend {
                axes: ["x0", "x1"],
                classes: ["class 0", "class 1"],
                range: Rect::new(-0.75, -0.5, 1.75, 1.5),
                grid: 0.5,
            },
        }
    }
}

/// Gives each feature a mean of 0 and a deviation of 1.
fn standardise(samples: &mut [Sample]) {
    let count = samples.len() as f32;
    let mean = samples.iter().map(|sample| sample.features).sum::<Vec2>() / count;
    let variance =
        samples.iter().map(|sample| (sample.features - mean).powf(2.0)).sum::<Vec2>() / count;
    for sample in samples {
        sample.features = (sample.features - mean) / variance.powf(0.5);
    }
}
