//! Files as games have stored them. Never write one again: add another.

use crate::workspace::Workspace;
use bevy_progressive_mesh::{
    Area, BakeSettings, Channel, ErrorWeights, Mark, Method, Placement, Polygons, RegionSettings,
    SweepSettings, Topology,
    formats::TerrainFile,
    mesh::Semantic,
    progressive::BakedMesh,
    terrain::{HeightEncoding, HeightField, TerrainGrid, TerrainSettings},
};

#[test]
fn a_baked_glb_of_version_1_opens_whole() {
    let model = Workspace::with("in.glb", include_bytes!("../stored/baked-1.glb")).model("in.glb");
    // Baked data that differs from its source in any attribute would be a warning.
    assert!(model.warnings.is_empty(), "{:?}", model.warnings);
    let mut numbers = Vec::new();
    let mut shapes = Vec::new();
    for (baked, source) in model.baked.iter().zip(&model.scene.meshes) {
        let baked = baked.as_ref().unwrap();
        shapes.push((
            source.parts.len(),
            source.triangle_count(),
            baked.levels().len(),
        ));
        for level in baked.levels() {
            numbers.extend([level.surface_error, level.blend_surface_error]);
            numbers.extend([level.appearance_error, level.blend_appearance_error]);
            numbers.push(level.triangles as f32);
        }
        for cut in baked.cuts() {
            numbers.push(baked.error(cut));
            for part in baked.extract(cut).parts {
                let uvs = part.attribute(&Semantic::Uv(0));
                for vertex in part.triangles.as_flattened().iter().map(|&it| it as usize) {
                    numbers.extend(part.positions[vertex].to_array());
                    numbers.extend(uvs.iter().flat_map(|it| it.get(vertex)));
                }
            }
        }
    }
    let bytes: Vec<u8> = numbers.into_iter().flat_map(f32::to_le_bytes).collect();
    assert_eq!(shapes, [(1, 128, 6), (2, 50, 5)]);
    assert_eq!(crc32fast::hash(&bytes), 2_938_577_204);
}

#[test]
fn data_of_an_older_baker_is_used_with_one_warning_until_it_is_baked_again() {
    let workspace = Workspace::with("in.glb", include_bytes!("../stored/baked-1.glb"));
    workspace.write("default.ron", "()");
    let warnings = |arguments| workspace.run(arguments).1.matches("older version").count();
    assert_eq!(warnings("bake in.glb -o copy.pmesh"), 1);
    assert_eq!(warnings("info copy.pmesh"), 1);
    assert_eq!(
        warnings("bake in.glb -o new.pmesh --settings default.ron"),
        0
    );
    assert_eq!(warnings("info new.pmesh"), 0);
}

#[test]
fn foliage_of_version_1_keeps_its_bounds_and_the_errors_that_select_it() {
    let baked = BakedMesh::from_bytes(include_bytes!("../stored/foliage-1.pmesh")).unwrap();
    let levels = baked.levels().iter();
    let levels: Vec<_> = levels
        .map(|it| (it.triangles, it.surface_error, it.error()))
        .collect();
    let expected = [
        (300, 0.0, 0.0),
        (62, 0.40505803, 0.07998574),
        (20, 0.5443496, 0.12387953),
        (2, 1.0597132, 0.17253447),
    ];
    assert_eq!(levels, expected);
}

#[test]
fn a_terrain_file_of_every_key_opens_whole() {
    let text = include_str!("../stored/keys-1.terrain.ron");
    let workspace = Workspace::with("in.terrain.ron", text);
    for (name, numbers) in [
        ("own", [-2, 4, 6, 8, 10, 300]),
        ("east", [20, 0, 0, 22, 0, 0]),
        ("south", [30, 32, 34, 0, 0, 0]),
        ("corner", [-99, 0, 0, 0, 0, 0]),
    ] {
        let bytes = numbers.map(i16::to_be_bytes);
        workspace.write(&format!("maps/{name}.r16"), bytes.as_flattened());
    }
    let read = TerrainFile::read(&workspace.path("in.terrain.ron"));
    let heights = [
        [-1.0, 2.0, 3.0, 10.0],
        [4.0, 5.0, 150.0, 11.0],
        [15.0, 16.0, 17.0, f32::NAN],
    ];
    let expected = HeightField::new(4, 3, 2.5, heights.concat()).unwrap();
    assert_eq!(
        *read.unwrap().unwrap().1.field(),
        expected.with_locked_border(true)
    );

    for (name, encoding) in [
        ("TerrainRgb", HeightEncoding::TerrainRgb),
        ("Terrarium", HeightEncoding::Terrarium),
    ] {
        let text = format!(r#"(heightmap: "a.png", encoding: {name}, byte_order: Little)"#);
        let expected = TerrainSettings::new("a.png").with_encoding(encoding);
        assert_eq!(TerrainSettings::from_ron(&text).unwrap(), expected);
    }
}

#[test]
fn a_world_file_of_every_key_opens_whole() {
    let mut grid = TerrainGrid::new(3, 2).with_memory_limit_mb(64);
    (grid.first, grid.step, grid.shared_borders) = ((7, 46), (1, -1), Some(true));
    let expected = TerrainSettings::new("maps/N{z:2}E{x:3}.hgt")
        .with_holes("masks/{x}_{z}.png")
        .with_water_level(-1.5)
        .with_grid(grid);
    let text = include_str!("../stored/keys-2.terrain.ron");
    assert_eq!(TerrainSettings::from_ron(text), Ok(expected));
}

#[test]
fn a_settings_file_of_every_key_opens_whole() {
    let weights = ErrorWeights::default()
        .with_texture(2.0)
        .with_unused_uv(0.5)
        .with_normal(0.75)
        .with_color(3.0);
    let sweep = SweepSettings::default()
        .with_threshold(0.9)
        .with_share(0.1)
        .with_candidates(4)
        .with_polygons(Polygons::Reduce)
        .with_seed(7)
        .with_relax(false);
    let regions = RegionSettings::default()
        .with_texture("face.jpg")
        .with_flip_v(true)
        .with_contrast(0.25)
        .with_curvature(2.0)
        .with_emphasis(3.0)
        .with_weight([0.0, 1.0, 0.5], 9.0);
    let by = |method| BakeSettings::default().with_method(method);
    let sail = by(Method::NormalSweep(sweep)).with_placement(Placement::Midpoint);
    let locked = Mark::new(Area::sphere([1.0, 2.0, 3.0], 0.5)).with_lock(true);
    let mut expected = by(Method::Quadric)
        .with_placement(Placement::Endpoint)
        .with_topology(Topology::Preserve)
        .with_lock_border(true)
        .with_avoid_self_intersection(true)
        .with_weights(weights)
        .with_mark(locked.with_weight(8.0))
        .with_mesh("hull", by(Method::TwoSided))
        .with_mesh("sail", sail)
        .with_mesh("flag", by(Method::NormalSweep(SweepSettings::default())))
        .with_mesh("figure", by(Method::Regions(regions)))
        .with_mesh("crew", by(Method::Regions(RegionSettings::default())));
    let mask = Area::mask("maps/mask.png").with_flip_v(true);
    let areas = [
        Area::cuboid([0.0, 1.0, 2.0], [3.0, 4.0, 5.0]),
        Area::attribute("_IMPORTANCE"),
        Area::attribute("COLOR_0").with_channel(Channel::Green),
        Area::attribute("COLOR_1").with_channel(Channel::Blue),
        mask.with_channel(Channel::Alpha),
    ];
    expected.importance.extend(areas.map(Mark::new));
    let read = BakeSettings::from_ron(include_str!("../stored/keys-1.lod.ron"));
    assert_eq!(read, Ok(expected));
}
