//! Publishes each policy's statistics in Bevy's diagnostics.

use bevy::{
    diagnostic::{DiagnosticPath, DiagnosticsStore},
    prelude::*,
};

use super::Policy;
use crate::ecs::add_measurement;

/// Each statistic is at `kompute/policy/NAME/STATISTIC`.
pub(super) fn publish(
    policies: Query<(&Policy, Option<&Name>), Changed<Policy>>,
    mut store: If<ResMut<DiagnosticsStore>>,
) {
    for (policy, name) in &policies {
        let name = name
            .filter(|name| !name.is_empty())
            .map_or("unnamed".into(), |name| name.replace('/', "\\"));
        let stats = policy.stats();
        for (statistic, value) in [
            ("mean_return", stats.mean_return),
            ("mean_length", stats.mean_length),
            ("policy_loss", stats.policy_loss),
            ("value_loss", stats.value_loss),
            ("entropy", stats.entropy),
            ("kl", stats.kl),
            ("imitation_loss", stats.imitation_loss),
        ] {
            let path = || DiagnosticPath::from_components(["kompute", "policy", &name, statistic]);
            value.inspect(|&value| add_measurement(&mut store, path(), value.into(), ""));
        }
    }
}
