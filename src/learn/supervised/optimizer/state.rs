//! An optimizer's state on the host, and in a file.

use super::{GpuProgress, Optimizer, OptimizerSettings, Settings};
use crate::{
    error::Result,
    kernels::checks::check_len,
    learn::{error::refuse, files::Archive},
};

/// An optimizer's settings, progress and moments. The parameters are not in it.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::learn) struct OptimizerState {
    settings: OptimizerSettings,
    pub progress: GpuProgress,
    moments: Vec<Vec<f32>>,
}

const MOMENTS: [&str; 2] = ["first_moments", "second_moments"];

fn method(is_adam: bool) -> &'static str {
    if is_adam { "adam" } else { "sgd" }
}

/// Makes the two functions that keep a struct's numbers as metadata, under their fields' names.
macro_rules! as_metadata {
    ($type:ident: $($field:ident),*) => {
        impl $type {
            fn store(&self, archive: &mut Archive, prefix: &str) {
                $(archive.set(format!("{prefix}{}", stringify!($field)), self.$field);)*
            }

            fn load(archive: &Archive, prefix: &str) -> Result<Self> {
                Ok(Self { $($field: archive.get(&format!("{prefix}{}", stringify!($field)))?),* })
            }
        }
    };
}

as_metadata!(GpuProgress: steps, skipped, loss, gradient_norm, learning_rate);
as_metadata!(Settings: learning_rate, first_beta, second_beta, epsilon, weight_decay, max_norm,
    schedule, schedule_steps, schedule_factor, warm_up);

impl OptimizerState {
    pub fn is_adam(&self) -> bool {
        self.settings.is_adam
    }

    /// This state with the settings of `other`. Both must be of Adam, or both of SGD.
    pub fn with_settings_of(self, other: &Self) -> Self {
        Self { settings: other.settings, ..self }
    }

    /// Adds it to `archive`, with `prefix` before each name.
    pub fn store(&self, archive: &mut Archive, prefix: &str) {
        archive.set(format!("{prefix}method"), method(self.settings.is_adam));
        self.settings.numbers.store(archive, prefix);
        self.progress.store(archive, &format!("{prefix}progress."));
        for (name, moments) in MOMENTS.iter().zip(&self.moments) {
            archive.insert(format!("{prefix}{name}"), &[moments.len()], moments.clone());
        }
    }

    /// Reads back what [`store`](Self::store) added, for `len` parameters.
    pub fn load(archive: &Archive, prefix: &str, len: usize) -> Result<Self> {
        let is_adam = match archive.get::<String>(&format!("{prefix}method"))?.as_str() {
            "adam" => true,
            "sgd" => false,
            other => return refuse(format!("its optimizer is `{other}`, and not adam or sgd")),
        };
        let numbers = Settings::load(archive, prefix)?;
        numbers.check()?;
        let moments: Vec<_> = (MOMENTS[..=usize::from(is_adam)].iter())
            .map(|name| archive.values(&format!("{prefix}{name}"), &[len]))
            .collect::<Result<_>>()?;
        if moments.iter().skip(1).flatten().any(|&square| square < 0.0) {
            return refuse(format!("`{prefix}second_moments` has a negative number"));
        }
        let progress = GpuProgress::load(archive, &format!("{prefix}progress."))?;
        Ok(Self { settings: OptimizerSettings { is_adam, numbers }, progress, moments })
    }
}

impl Optimizer {
    /// The state that was last downloaded.
    pub(in crate::learn) fn state(&self) -> Result<OptimizerState> {
        let numbers = self.settings.read()?[0];
        let moments = self.moments.iter().map(|moments| Ok(moments.read()?.to_vec()));
        Ok(OptimizerState {
            settings: OptimizerSettings { is_adam: self.is_adam(), numbers },
            progress: self.progress.read()?[0],
            moments: moments.collect::<Result<_>>()?,
        })
    }

    /// Replaces the state, and the settings with it. If it does not fit, nothing changes.
    pub(in crate::learn) fn set_state(&self, state: &OptimizerState) -> Result<()> {
        let (ours, theirs) = (method(self.is_adam()), method(state.settings.is_adam));
        if ours != theirs {
            return refuse(format!("the optimizer is {ours}, but the saved state is of {theirs}"));
        }
        check_len("an optimizer's saved state", self.moments[0].len(), state.moments[0].len())?;
        self.moments.iter().zip(&state.moments).try_for_each(|(to, values)| to.write(values))?;
        self.settings.write(&[state.settings.numbers])?;
        self.progress.write(&[state.progress])
    }
}
