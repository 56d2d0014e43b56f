//! Bevy's `Reflect` for the settings, whose own folders import no Bevy.
//!
//! Each type is declared again here. A field or a variant that is left out fails to compile.

use crate::{
    bake::settings::{
        Area, BakeSettings, Channel, Clusters, ErrorWeights, LevelSettings, Mark, Method,
        Placement, Polygons, RegionSettings, RegionWeight, SweepSettings, Topology,
    },
    terrain::{ByteOrder, HeightEncoding, Neighbours, TerrainGrid, TerrainSettings},
};
use bevy::{prelude::ReflectDefault, reflect::impl_reflect};
use std::collections::BTreeMap;

macro_rules! reflect_struct {
    ($(#[$attribute:meta])* $name:ident { $($field:ident: $type:ty),* $(,)? }) => {
        impl_reflect!(
            $(#[$attribute])*
            #[reflect(Clone, Debug, PartialEq, no_field_bounds)]
            #[type_path = "bevy_progressive_mesh"]
            struct $name { $($field: $type),* }
        );
        const _: fn($name) = |$name { $($field: _),* }| ();
    };
}

macro_rules! reflect_enum {
    (
        $(#[$attribute:meta])*
        $name:ident { $($variant:ident $(($($tuple:tt)*))? $({ $($fields:tt)* })?),* $(,)? }
    ) => {
        impl_reflect!(
            $(#[$attribute])*
            #[reflect(Clone, Debug, PartialEq)]
            #[type_path = "bevy_progressive_mesh"]
            enum $name { $($variant $(($($tuple)*))? $({ $($fields)* })?),* }
        );
        const _: fn($name) = |value| match value { $($name::$variant { .. } => ()),* };
    };
}

reflect_struct!(#[reflect(Default)] BakeSettings {
    method: Method,
    placement: Placement,
    topology: Topology,
    lock_border: bool,
    avoid_self_intersection: bool,
    importance: Vec<Mark>,
    weights: ErrorWeights,
    levels: LevelSettings,
    clusters: Clusters,
    skip: bool,
    skip_below: usize,
    meshes: BTreeMap<String, BakeSettings>,
});
reflect_struct!(
    #[reflect(Default)]
    LevelSettings {
        spacing: f32,
        min_triangles: usize,
    }
);
reflect_enum!(
    #[reflect(Default)]
    Placement {
        Optimal,
        Endpoint,
        Midpoint
    }
);
reflect_enum!(
    #[reflect(Default)]
    Topology { Simplify, Preserve }
);
reflect_enum!(
    #[reflect(Default)]
    Clusters { Auto, On, Off }
);
reflect_struct!(
    #[reflect(Default)]
    ErrorWeights {
        texture: f32,
        unused_uv: f32,
        normal: f32,
        color: f32,
    }
);

reflect_enum!(#[reflect(Default)] Method {
    TwoSided,
    Quadric,
    NormalSweep(SweepSettings),
    Regions(RegionSettings),
});
reflect_struct!(
    #[reflect(Default)]
    SweepSettings {
        threshold: f32,
        share: f32,
        candidates: u32,
        polygons: Polygons,
        seed: u64,
        relax: bool,
    }
);
reflect_enum!(
    #[reflect(Default)]
    Polygons { Keep, Reduce }
);
reflect_struct!(#[reflect(Default)] RegionSettings {
    texture: Option<String>,
    flip_v: bool,
    contrast: f32,
    curvature: f32,
    emphasis: f32,
    weights: Vec<RegionWeight>,
});
reflect_struct!(RegionWeight {
    at: [f32; 3],
    weight: f32
});

reflect_struct!(Mark {
    area: Area,
    weight: f32,
    lock: bool
});
reflect_enum!(Area {
    Sphere { center: [f32; 3], radius: f32 },
    Box { min: [f32; 3], max: [f32; 3] },
    Attribute { name: String, channel: Channel },
    Mask { path: String, channel: Channel, flip_v: bool },
});
reflect_enum!(
    #[reflect(Default)]
    Channel {
        Red,
        Green,
        Blue,
        Alpha
    }
);

reflect_struct!(#[reflect(Default)] TerrainSettings {
    heightmap: String,
    encoding: HeightEncoding,
    cell_size: f32,
    height_scale: f32,
    file_cell_size: bool,
    file_scale: bool,
    size: Option<(u32, u32)>,
    byte_order: ByteOrder,
    signed: bool,
    no_data: Option<f64>,
    lock_border: bool,
    neighbours: Neighbours,
    holes: Option<String>,
    water_level: Option<f32>,
    grid: Option<TerrainGrid>,
});
reflect_struct!(#[reflect(Default)] TerrainGrid {
    columns: u32,
    rows: u32,
    first: (i32, i32),
    step: (i32, i32),
    shared_borders: Option<bool>,
    memory_limit_mb: u32,
});
reflect_enum!(
    #[reflect(Default)]
    HeightEncoding {
        Grey,
        TerrainRgb,
        Terrarium
    }
);
reflect_enum!(
    #[reflect(Default)]
    ByteOrder { Little, Big }
);
reflect_struct!(#[reflect(Default)] Neighbours {
    east: Option<String>,
    south: Option<String>,
    south_east: Option<String>,
});
