//! Seeded numbers that are the same on every machine and in every release.

use glam::Vec3;

pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1);
        (self.0 >> 33) as usize % limit
    }

    pub fn between(&mut self, min: f32, max: f32) -> f32 {
        min + (max - min) * self.below(1 << 24) as f32 / (1 << 24) as f32
    }

    /// In the cube from -1 to 1.
    pub fn point(&mut self) -> Vec3 {
        [(); 3].map(|_| self.between(-1.0, 1.0)).into()
    }
}
