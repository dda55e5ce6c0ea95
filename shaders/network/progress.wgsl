// How far an optimizer has come.

struct Progress {
    steps: u32,
    skipped: u32,
    loss: f32,
    gradient_norm: f32,
    learning_rate: f32,
}
