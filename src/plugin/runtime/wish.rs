//! What one entity should draw, given the error that it is allowed.

use super::{
    Prepared,
    ladder::Detail,
    levels::{LevelMesh, Variant},
    link::Link,
};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Wish {
    pub variant: Variant,
    pub blend: u8,
}

impl Wish {
    pub fn granted_to(link: &Link) -> Self {
        Self {
            variant: link.variant,
            blend: link.blend,
        }
    }

    /// With nothing asked of the entity, it is what the entity draws now. `allowed` is in the mesh's
    /// units, after the bias. The range holds the errors for which a granted wish stays the same.
    #[inline]
    pub fn new(prepared: &Prepared, link: &Link, allowed: Option<f32>) -> (Self, Range<f32>) {
        let (ladder, policy, current) = (&prepared.ladder, &link.policy, link.variant);
        let (mut limits, mut steady) = ((0, usize::MAX), f32::NEG_INFINITY..f32::INFINITY);
        let (detail, leaves_source) = match (policy.forced, allowed) {
            (Some(forced), _) => {
                let blend = (forced.blend * 255.0).round() as u8;
                (Detail::new(forced.level, blend), false)
            }
            (None, Some(allowed)) => {
                limits = (policy.finest, policy.coarsest);
                let nears = ladder.nears_first_blend(allowed, current.morphs);
                let detail;
                (detail, steady) = if link.morphs {
                    let detail = ladder.morphing(allowed, current.level);
                    (detail, ladder.morphing_range(detail, nears))
                } else {
                    let detail = ladder.plain(allowed, current.level);
                    (detail, ladder.plain_range(detail.level))
                };
                (detail, nears && policy.coarsest > 0)
            }
            (None, None) => (Detail::new(current.level, link.blend), current.morphs),
        };
        let coarsest = limits.1.min(ladder.last_level());
        let detail = detail
            .max(Detail::new(limits.0, 0))
            .min(Detail::new(coarsest, 0))
            .max(prepared.revealed(link.morphs));
        let blend = if link.morphs { detail.blend } else { 0 };
        let variant = Variant {
            level: detail.level,
            morphs: link.morphs && (leaves_source || detail != Detail::default()),
        };
        (Self { variant, blend }, steady)
    }

    /// The wish if its meshes can be drawn, or else the coarsest finer level that can. Finer is always
    /// within the error. The mesh comes with it unless it is the one drawn now, or the source.
    #[inline]
    pub fn nearest_ready(self, prepared: &Prepared, link: &Link) -> (Self, Option<LevelMesh>) {
        for level in (0..=self.variant.level).rev() {
            let variant = Variant {
                level,
                ..self.variant
            };
            // One level short, a finished blend shows the very picture that is wished for.
            let blend = match (level == self.variant.level, variant.morphs) {
                (true, _) => self.blend,
                (false, true) => u8::MAX,
                (false, false) => 0,
            };
            if variant == link.variant || variant == Variant::SOURCE {
                return (Self { variant, blend }, None);
            }
            let slot = &prepared.slots[variant.index()];
            match slot.mesh(link.source) {
                Some(mesh) => return (Self { variant, blend }, Some(mesh)),
                None if level == self.variant.level => slot.want(),
                None => {}
            }
        }
        let (variant, blend) = (Variant::SOURCE, 0);
        (Self { variant, blend }, None)
    }
}
