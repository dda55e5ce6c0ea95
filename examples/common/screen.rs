//! The camera, the mouse and the panel of settings that the demos share.

use bevy::{camera::ScalingMode, ecs::system::SystemParam, prelude::*};

/// A 2D camera that shows at least `size` around the origin.
pub fn camera(size: Vec2) -> impl Bundle {
    let scaling_mode = ScalingMode::AutoMin { min_width: size.x, min_height: size.y };
    let projection =
        OrthographicProjection { scaling_mode, ..OrthographicProjection::default_2d() };
    (Camera2d, Msaa::Off, Projection::Orthographic(projection))
}

#[derive(SystemParam)]
pub struct Mouse<'w, 's> {
    pub buttons: Res<'w, ButtonInput<MouseButton>>,
    windows: Query<'w, 's, &'static Window>,
    cameras: Query<'w, 's, (&'static Camera, &'static GlobalTransform)>,
}

impl Mouse<'_, '_> {
    /// Where it points in the scene.
    pub fn place(&self) -> Option<Vec2> {
        self.in_scene(self.windows.single().ok()?.cursor_position()?)
    }

    /// Where a point of the window is in the scene.
    pub fn in_scene(&self, point: Vec2) -> Option<Vec2> {
        let (camera, transform) = self.cameras.single().ok()?;
        camera.viewport_to_world_2d(transform, point).ok()
    }

    /// Its place, with 1 while the left button is held, -1 for the right, and otherwise 0.
    pub fn held(&self) -> (Vec2, f32) {
        let [left, right] =
            [MouseButton::Left, MouseButton::Right].map(|b| f32::from(self.buttons.pressed(b)));
        self.place().map_or_else(default, |place| (place, left - right))
    }
}

/// The text under a demo's title.
#[derive(Component)]
pub struct Settings;

pub fn panel(title: &str, help: &str) -> impl Bundle + use<> {
    let line = |text: &str, size: f32, grey: f32| {
        (
            Text::new(text),
            TextFont::from_font_size(size),
            TextColor(Color::srgb(grey, grey, grey + 0.06)),
        )
    };
    (
        Node {
            position_type: PositionType::Absolute,
            left: px(16),
            top: px(16),
            padding: UiRect::all(px(14)),
            flex_direction: FlexDirection::Column,
            row_gap: px(8),
            border_radius: BorderRadius::all(px(8)),
            ..default()
        },
        BackgroundColor(Color::srgba(0.02, 0.025, 0.04, 0.97)),
        children![line(title, 24.0, 0.94), (line("", 15.0, 0.88), Settings), line(help, 14.0, 0.6)],
    )
}

/// Lets two keys raise and lower a setting, by a factor of 2 a second.
pub fn adjust(
    setting: &mut f32,
    [raise, lower]: [KeyCode; 2],
    keys: &ButtonInput<KeyCode>,
    time: &Time,
) {
    let direction = f32::from(keys.pressed(raise)) - f32::from(keys.pressed(lower));
    *setting = (*setting * (direction * time.delta_secs()).exp2()).clamp(0.01, 100.0);
}
