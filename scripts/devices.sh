# Sourced by .ci/run and scripts/check-all, which run tests and demos on the test devices of docs/testing.md.
#
# WITH_GPU names a command, `with-gpu DEVICE COMMAND...`, that runs another on a test device under
# synchronization validation, and fails on any validation error.

# The largest sizes take the CPU back end as long as all the other tests.
too_large_to_interpret=(--skip=millions --skip=extreme_shapes --skip=a_product_deeper)

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

# The validation layer announces its log for each Vulkan instance, which would bury a failed test's message.
with_gpu() {
  "${WITH_GPU:-../shared/gpu/with-gpu}" "$@" | sed -u '/^Validation Layer Info - Logging validation error to [^ ]*$/d'
}

# Fails if a filter or a --skip=FILTER matches no test. A renamed module would otherwise drop out of a run unnoticed.
check_filters() {
  local filter
  [[ -n ${gpu_test_names:-} ]] || gpu_test_names=$(scripts/test --quiet --test gpu -- --list)
  for filter in "$@"; do
    grep -qF -- "${filter#--skip=}" <<<"$gpu_test_names" || { echo "No GPU test matches $filter." >&2; return 1; }
  done
}

# test_on DEVICE [FILTER...] runs GPU tests on the Vulkan back end.
test_on() {
  check_filters "${@:2}"
  with_gpu "$1" scripts/test --test gpu -- --quiet "${@:2}"
}

# test_back_end webgpu|portable|opengl|cpu [FILTER...] runs GPU tests on another back end.
# The first three are the portable one: within WebGPU's default limits, with all the device's features, and on OpenGL.
test_back_end() {
  check_filters "${@:2}"
  case $1 in
  webgpu) WGPU_SETTINGS_PRIO=webgpu with_gpu discrete scripts/conformance portable "${@:2}" ;;
  portable) with_gpu lavapipe scripts/conformance portable "${@:2}" ;;
  opengl) WGPU_BACKEND=gl scripts/conformance portable "${@:2}" ;;
  *) scripts/conformance "$@" ;;
  esac
}

# demo_on DEVICE|portable NAME [ARGS] runs a demo headless. The portable back end runs on `discrete`.
demo_on() {
  local command=(timeout 600 scripts/demo "$2" --headless "${@:3}")
  if [[ $1 == portable ]]; then
    KOMPUTE_BACKEND=portable with_gpu discrete "${command[@]}"
  else
    with_gpu "$1" "${command[@]}"
  fi
}

# start_demo DEVICE|portable NAME runs a demo for long enough to compile and run all its kernels.
start_demo() {
  step "$2 on $1"
  case $2 in
  classic_control) demo_on "$@" --task pendulum --frames 2 ;;
  neural_texture) demo_on "$@" --steps 1 ;;
  *) demo_on "$@" --frames 10 ;;
  esac
}

# train_on_iris DEVICE|portable compares the main demo's weights with those of PyTorch 1.13 after the same 500 steps.
train_on_iris() {
  step "logistic_regression on $1, to PyTorch's weights"
  demo_on "$1" logistic_regression --data iris --steps 500 |
    awk -F= 'BEGIN { expected["w0"] = 2.352719; expected["w1"] = 2.571504; expected["bias"] = 0.164356 }
      { print } $1 in expected && $2 ~ /^[0-9.]+$/ && ($2 - expected[$1]) ^ 2 < 1e-8 { right++ } END { exit right != 3 }'
}
