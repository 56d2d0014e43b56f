//! Finds the settings that have no effect on a model, so that they get a warning: a misspelt mesh
//! name, or a point that was given in other units or axes.

use super::{
    importance::positions_inside,
    regions::closest_triangle,
    settings::{Area, BakeSettings},
};
use crate::mesh::SourceMesh;

impl BakeSettings {
    /// The path of each key that has no effect on any of a file's `meshes`, with the reason.
    pub(crate) fn unused_keys<'a>(
        &self,
        meshes: impl Iterator<Item = &'a SourceMesh> + Clone,
    ) -> Vec<(String, &'static str)> {
        let without_entry = meshes
            .clone()
            .filter(|mesh| !self.meshes.contains_key(&mesh.name));
        let mut unused = self.unused_spatial_keys("", without_entry);
        for (name, entry) in &self.meshes {
            let key = format!("meshes[{name:?}]");
            let named = meshes.clone().filter(|mesh| mesh.name == *name);
            if named.clone().next().is_some() {
                unused.extend(entry.unused_spatial_keys(&format!("{key}."), named));
            } else {
                unused.push((key, "no mesh has that name"));
            }
        }
        unused
    }

    /// The spheres, boxes and points that miss all of `meshes`. Each key starts with `prefix`.
    fn unused_spatial_keys<'a>(
        &self,
        prefix: &str,
        meshes: impl Iterator<Item = &'a SourceMesh> + Clone,
    ) -> Vec<(String, &'static str)> {
        let mut unused = Vec::new();
        for (index, mark) in self.importance.iter().enumerate() {
            let is_volume = match mark.area {
                Area::Sphere { .. } | Area::Box { .. } => true,
                Area::Attribute { .. } | Area::Mask { .. } => false,
            };
            if is_volume
                && !meshes
                    .clone()
                    .any(|mesh| has_vertex_inside(mesh, &mark.area))
            {
                let key = format!("{prefix}importance[{index}]");
                unused.push((key, "its area holds no vertex"));
            }
        }
        let region_weights = self
            .method
            .region_settings()
            .map_or(&[][..], |regions| &regions.weights);
        for (index, weight) in region_weights.iter().enumerate() {
            if meshes
                .clone()
                .all(|mesh| closest_triangle(mesh, weight.at.into()).is_none())
            {
                let key = format!("{prefix}method.weights[{index}]");
                unused.push((key, "its point is near no mesh"));
            }
        }
        unused
    }
}

fn has_vertex_inside(mesh: &SourceMesh, volume: &Area) -> bool {
    mesh.parts.iter().any(|part| {
        let mut inside = positions_inside(volume, &part.positions, mesh.instance_transforms());
        inside.next().is_some()
    })
}
