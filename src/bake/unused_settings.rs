//! Finds the settings that miss a model: a misspelt name, or a place in other units or axes.

use super::{
    regions::triangle_at,
    settings::{Area, BakeSettings, Method},
};
use crate::mesh::SourceMesh;

impl BakeSettings {
    /// The way to each key that has no effect on any of a file's meshes, and why it has none.
    pub(crate) fn unused_in<'a>(
        &self,
        meshes: impl Iterator<Item = &'a SourceMesh> + Clone,
    ) -> Vec<(String, &'static str)> {
        let general = (meshes.clone()).filter(|it| !self.meshes.contains_key(&it.name));
        let mut unused = self.missed_places("", general);
        for (name, own) in &self.meshes {
            let key = format!("meshes[{name:?}]");
            let named = meshes.clone().filter(|it| it.name == *name);
            match named.clone().next() {
                Some(_) => unused.extend(own.missed_places(&format!("{key}."), named)),
                None => unused.push((key, "no mesh has that name")),
            }
        }
        unused
    }

    fn missed_places<'a>(
        &self,
        prefix: &str,
        meshes: impl Iterator<Item = &'a SourceMesh> + Clone,
    ) -> Vec<(String, &'static str)> {
        let mut missed = Vec::new();
        for (index, mark) in self.importance.iter().enumerate() {
            if mark.area.is_shape() && !meshes.clone().any(|it| meets(&mark.area, it)) {
                let key = format!("{prefix}importance[{index}]");
                missed.push((key, "its area holds no vertex"));
            }
        }
        if let Method::Regions(regions) = &self.method {
            for (index, named) in regions.weights.iter().enumerate() {
                if (meshes.clone()).all(|it| triangle_at(it, named.at.into()).is_none()) {
                    let key = format!("{prefix}method.weights[{index}]");
                    missed.push((key, "its point is near no mesh"));
                }
            }
        }
        missed
    }
}

fn meets(shape: &Area, mesh: &SourceMesh) -> bool {
    let mut parts = mesh.parts.iter();
    parts.any(|part| {
        shape
            .held(&part.positions, mesh.placements())
            .next()
            .is_some()
    })
}
