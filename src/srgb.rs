//! The sRGB transfer function. Colors are linear in memory, and sRGB in textures and in OBJ and PLY files.

pub(crate) fn to_linear(srgb: f32) -> f32 {
    let srgb = f64::from(srgb);
    let linear = if srgb <= 0.04045 {
        srgb / 12.92
    } else {
        ((srgb + 0.055) / 1.055).powf(2.4)
    };
    linear as f32
}

pub(crate) fn to_srgb(linear: f32) -> f32 {
    let linear = f64::from(linear);
    let srgb = if linear <= 0.0031308 {
        linear * 12.92
    } else {
        1.055 * linear.powf(2.4f64.recip()) - 0.055
    };
    srgb as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_survives_the_round_trip() {
        assert!((to_linear(0.5) - 0.214_041).abs() < 1e-6);
        for byte in (0..=u8::MAX).map(f32::from) {
            assert_eq!((to_srgb(to_linear(byte / 255.0)) * 255.0).round(), byte);
        }
    }
}
