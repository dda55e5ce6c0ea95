# Sourced by the scripts that try the crate from a new one, outside the checkout.

root=$PWD
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}
game=$(mktemp -d)
trap 'rm -rf "$game"' EXIT
mkdir -p "$game/src/bin"
awk '/^```rust/ { inside = 1; next } inside && /^```/ { exit } inside' README.md >"$game/src/main.rs"

small_bevy='default-features = false, features = ["default_app", "std", "multi_threaded", "2d_bevy_render"]'

# write_manifest BEVY_SETTINGS OUR_SETTINGS [MORE_LINES]
write_manifest() {
  cat >"$game/Cargo.toml" <<TOML
[package]
name = "game"
edition = "2024"

[profile]
dev.debug = false
release.strip = true

[dependencies]
bevy = { version = "0.19", $1 }
bevy_kompute = { $2 }
${3:-}
TOML
}

in_game() { (cd "$game" && "$@"); }
