# Sourced by the other scripts. Installs what is missing on Debian and its kin, and says so.
# On any other system it names what is needed.
#
# macOS has bash 3.2: no `mapfile`, no `declare -A`, and with `set -u` an empty array cannot be expanded.

missing=()
# Read whole, since a `grep -q` that ends early would fail a pipeline.
libraries=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p 2>/dev/null || true)

need_command() { command -v "$1" >/dev/null || missing+=("$2"); }
need_library() { [[ $(uname) != Linux || $libraries == *"$1"* ]] || missing+=("$2"); }

need_compiler() {
  # glslang is C++.
  need_command c++ g++
  if ! command -v cargo >/dev/null && [[ -x $HOME/.cargo/bin/cargo ]]; then
    PATH=$HOME/.cargo/bin:$PATH
  fi
  if ! command -v cargo >/dev/null; then
    echo "Rust 1.95 or later is needed. Install it with rustup, and run this again." >&2
    exit 1
  fi
}

need_vulkan() {
  need_library libvulkan.so.1 libvulkan1
  [[ $(uname) != Linux || -n ${VK_ICD_FILENAMES:-}${VK_DRIVER_FILES:-} ]] && return
  local folder
  for folder in /usr/share /usr/local/share /etc "${XDG_DATA_HOME:-$HOME/.local/share}"; do
    compgen -G "$folder/vulkan/icd.d/*.json" >/dev/null && return
  done
  # It holds the drivers for AMD and Intel, and one that runs on the processor.
  missing+=(mesa-vulkan-drivers)
}

need_windows() {
  need_library libX11.so.6 libx11-6
  need_library libX11-xcb.so.1 libx11-xcb1
  need_library libXcursor.so.1 libxcursor1
  need_library libXi.so.6 libxi6
  need_library libXrandr.so.2 libxrandr2
  need_library libxkbcommon-x11.so.0 libxkbcommon-x11-0
}

# Names of tests, for the back ends that cannot run them.
vulkan_only() { grep -v -e '^#' -e '^$' tests/vulkan_only.txt; }
need_timestamps=(diagnostics_add_up timings_and_late_errors each_timed_operation)

install_missing() {
  ((${#missing[@]})) || return 0
  if ! command -v apt-get >/dev/null; then
    echo "Install what these Debian packages hold, and run this again: ${missing[*]}" >&2
    exit 1
  fi
  echo "Installing ${missing[*]}" >&2
  local as_root=(env DEBIAN_FRONTEND=noninteractive)
  ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
  "${as_root[@]}" apt-get update -qq >&2
  "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# With no desktop, Mesa's layer that orders devices looks for one, and prints an error that harms nothing.
[[ -n ${DISPLAY:-}${XDG_RUNTIME_DIR:-} ]] || export NODEVICE_SELECT=1
