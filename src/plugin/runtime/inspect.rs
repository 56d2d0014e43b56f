//! What the inspector reads of an entity's levels, and the two things that it does to them.

use super::{
    Entry, Library, LodError, LodState, Prepared, SourceParts,
    levels::Variant,
    library::EntryId,
    link::{Link, Recheck},
    template::Build,
    to_part,
};
use crate::{
    bake::settings::BakeSettings,
    mesh::SourceMesh,
    progressive::{BakedMesh, Cut},
};
use bevy::{
    ecs::system::SystemParam,
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task},
};
use std::sync::Arc;

/// Each source's mesh of one cut, with its triangles.
pub(crate) struct CutMeshes(Vec<(Mesh, usize)>);

/// The bake that an entity draws from.
pub(crate) struct Inspected {
    pub name: String,
    pub baked: Arc<BakedMesh>,
    pub settings: BakeSettings,
}

#[derive(SystemParam)]
pub(crate) struct Inspection<'w, 's> {
    library: ResMut<'w, Library>,
    meshes: ResMut<'w, Assets<Mesh>>,
    entities: Query<
        'w,
        's,
        (
            &'static mut Link,
            &'static mut LodState,
            &'static mut Mesh3d,
            &'static mut Recheck,
        ),
    >,
    parents: Query<'w, 's, &'static ChildOf>,
    children: Query<'w, 's, &'static Children>,
}

impl Inspection<'_, '_> {
    pub fn state(&self, entity: Entity) -> Option<&LodState> {
        Some(self.entities.get(entity).ok()?.1)
    }

    fn entry(&self, entity: Entity) -> Option<(EntryId, &Entry)> {
        let levels = &self.entities.get(entity).ok()?.0.levels;
        let mut entries = self.library.entries.iter();
        let (&id, entry) = entries.find(|(_, entry)| Arc::ptr_eq(&entry.levels, levels))?;
        Some((id, entry))
    }

    /// `None` until it has levels.
    pub fn inspect(&self, entity: Entity) -> Option<Inspected> {
        let (_, entry) = self.entry(entity)?;
        Some(Inspected {
            name: entry.name.clone(),
            baked: entry.levels.get()?.fitted().baked.clone(),
            settings: (entry.tried.clone().or(entry.settings.clone())).unwrap_or_default(),
        })
    }

    pub fn build_cut(&self, entity: Entity, cut: Cut) -> Option<Task<CutMeshes>> {
        let fitted = self.entry(entity)?.1.levels.get()?.fitted();
        let build = Build {
            is_finest: cut == Cut::FULL,
            morphs: false,
            reorders: false,
        };
        let pool = AsyncComputeTaskPool::get();
        Some(pool.spawn(async move { CutMeshes(fitted.build(cut, cut, build)) }))
    }

    /// Makes the entity and the other parts of its mesh draw `cut`, or hands them back to selection.
    pub fn pin(&mut self, entity: Entity, cut: Option<CutMeshes>) {
        let Ok((link, ..)) = self.entities.get(entity) else {
            return;
        };
        let levels = link.levels.clone();
        let parent = self.parents.get(entity).ok().filter(|_| link.has_siblings);
        let siblings = parent.and_then(|parent| self.children.get(parent.parent()).ok());
        let family = siblings.map_or_else(|| vec![entity], |siblings| siblings.to_vec());
        let cut: Option<Vec<_>> = cut.map(|CutMeshes(parts)| {
            let add = |(mesh, triangles): (Mesh, _)| (self.meshes.add(mesh), triangles);
            parts.into_iter().map(add).collect()
        });
        let mut family = self.entities.iter_many_mut(family);
        while let Some((mut link, mut state, mut mesh, mut recheck)) = family.fetch_next() {
            let Some(prepared) = levels.get().filter(|_| Arc::ptr_eq(&link.levels, &levels)) else {
                continue;
            };
            let pinned = cut.as_ref().and_then(|parts| parts.get(link.source));
            if pinned.is_none() && !link.is_pinned {
                continue;
            }
            let source = || {
                (
                    state.full_detail.clone(),
                    prepared.source_triangles(link.source),
                )
            };
            (mesh.0, state.triangles) = pinned.cloned().unwrap_or_else(source);
            (link.drawn, link.is_pinned) = (mesh.id(), pinned.is_some());
            (link.variant, link.blend, state.level, state.blend) = (Variant::SOURCE, 0, 0, 0.0);
            *recheck = Recheck::NOW;
        }
    }

    /// What another bake of the entity's mesh starts from.
    pub fn sources(&self, entity: Entity) -> Result<(SourceMesh, SourceParts), LodError> {
        let (_, entry) = self.entry(entity).ok_or(LodError::NoTriangles)?;
        let fitted = entry.levels.get().ok_or(LodError::NoTriangles)?.fitted();
        let copy = |id| {
            self.meshes
                .get(id)
                .filter(|it| it.try_attributes().is_ok())
                .cloned()
        };
        let meshes: Option<Vec<Mesh>> = entry.sources.iter().map(|it| copy(it.id)).collect();
        let meshes = meshes.ok_or(LodError::Extracted)?;
        Ok(match &entry.recipe {
            Some(recipe) => {
                let parts = fitted
                    .templates
                    .iter()
                    .map(|template| template.parts.clone());
                (
                    SourceMesh::clone(recipe),
                    meshes.into_iter().zip(parts).collect(),
                )
            }
            None => {
                let source = SourceMesh::new(meshes.iter().map(to_part).collect());
                let parts = (0..).map(|part| part..part + 1);
                (source, meshes.into_iter().zip(parts).collect())
            }
        })
    }

    /// Gives every entity of the same mesh the levels of that bake.
    pub fn adopt(&mut self, entity: Entity, settings: BakeSettings, prepared: Prepared) {
        if let Some((id, _)) = self.entry(entity)
            && let Some(entry) = self.library.entries.get_mut(&id)
        {
            entry.tried = Some(settings);
            entry.replace_levels(prepared);
            self.library.relink(id);
        }
    }
}
