//! Finds the settings that miss a model: a misspelt name, or a shape in other units or axes.

use super::{Area, BakeSettings};
use crate::mesh::SourceMesh;

impl BakeSettings {
    /// The way to each key that has no effect on any of a file's meshes, and why it has none.
    pub(crate) fn unused_in(&self, meshes: &[SourceMesh]) -> Vec<(String, &'static str)> {
        let general = meshes
            .iter()
            .filter(|it| !self.meshes.contains_key(&it.name));
        let mut unused = self.empty_shapes("", general);
        for (name, own) in &self.meshes {
            let key = format!("meshes[{name:?}]");
            let named = meshes.iter().filter(|it| it.name == *name);
            match named.clone().next() {
                Some(_) => unused.extend(own.empty_shapes(&format!("{key}."), named)),
                None => unused.push((key, "no mesh has that name")),
            }
        }
        unused
    }

    fn empty_shapes<'a>(
        &self,
        prefix: &str,
        meshes: impl Iterator<Item = &'a SourceMesh> + Clone,
    ) -> Vec<(String, &'static str)> {
        let is_empty = |area: &Area| area.is_shape() && !meshes.clone().any(|it| meets(area, it));
        let marks = self.importance.iter().enumerate();
        let empty = marks.filter(|(_, mark)| is_empty(&mark.area));
        let keys = empty.map(|(index, _)| format!("{prefix}importance[{index}]"));
        keys.map(|key| (key, "its area holds no vertex")).collect()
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
