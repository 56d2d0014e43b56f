//! Tests of the mesh codec and the stream decoder: round trips, prefixes, and damaged or forged files.

mod random;

use super::*;
use crate::{
    fuzzing::assert_streams_as_it_reads,
    geometry::VertexId,
    mesh::{WedgeId, WeldedTriangle},
    pmesh::{
        StreamDecoder,
        container::{PREAMBLE_LENGTH, TERRAIN_BLOCK},
    },
    progressive::Cut,
};
use random::Lcg;
use std::collections::BTreeSet;

/// Never write this file again: it stands for those that games have shipped.
const VERSION_1: &[u8] = include_bytes!("../../../../tests/stored/meshes-1.pmesh");

fn blocks_of(file: &[u8]) -> Vec<Block<'_>> {
    let mut cursor = BlockCursor::open(file).unwrap();
    std::iter::from_fn(|| cursor.next(file).unwrap()).collect()
}

fn sections_of(block: &Block) -> Vec<Vec<u8>> {
    let count = match block.kind {
        HEADER_BLOCK => 1,
        _ => SPLITS_SECTIONS,
    };
    let sections = block.unpack(count).unwrap();
    sections.into_iter().map(Vec::from).collect()
}

/// Checks what the rest of the crate takes for granted, and then uses every method.
fn assert_invariants(baked: &BakedMesh) {
    let mesh = &baked.finest;
    assert_eq!(baked.errors.len(), baked.history.len() + 1);
    assert!(baked.errors.is_sorted() && baked.errors.iter().all(|error| error.is_finite()));
    for step in 0..baked.history.len() {
        let collapse = baked.history.get(step);
        let (before, after) = (baked.snapshot(Cut(step)), baked.snapshot(Cut(step + 1)));
        let vertex_of = |wedge: WedgeId| after.vertex_remap[mesh.wedges[wedge].vertex];
        for merge in collapse.vertex_merges {
            assert_eq!(before.vertex_remap[merge.from], merge.from);
            assert_eq!(after.vertex_remap[merge.from], merge.into);
        }
        for merge in collapse.wedge_merges {
            assert_eq!(before.wedge_remap[merge.from], merge.from);
            assert_eq!(after.wedge_remap[merge.from], merge.into);
            assert_eq!(vertex_of(merge.from), vertex_of(merge.into));
            assert_eq!(mesh.wedges[merge.from].part, mesh.wedges[merge.into].part);
        }
        assert!(collapse.moves.is_sorted_by(|a, b| a.0 < b.0));
        assert!(collapse.edited_wedges.is_sorted_by(|a, b| a < b));
        for &(vertex, position) in collapse.moves {
            assert_eq!(after.vertex_remap[vertex], vertex);
            assert!(position.is_finite());
        }
        for &wedge in collapse.edited_wedges {
            assert_eq!(after.wedge_remap[wedge], wedge);
        }
        let mut degenerate = before.triangles.clone();
        degenerate.retain(|&triangle| !VertexId::are_distinct(after.vertices_of(triangle)));
        assert_eq!(collapse.removed_triangles, degenerate);
    }
    assert_eq!(baked.levels[0].cut, Cut::FULL);
    for level in baked.levels() {
        let blended = baked.extract_blend(level.cut, baked.base(), 0.5);
        assert_eq!(blended.validate(), Ok(()));
        assert_eq!(blended.triangle_count(), level.triangles);
        assert!(baked.cut_with_triangles(level.triangles) <= level.cut);
        assert!(baked.cut_within(baked.error(level.cut)) >= level.cut);
    }
}

#[test]
fn any_history_comes_back_equal() {
    for seed in 0..150 {
        let scene = random::scene(seed, seed as usize % 4, 40);
        let bytes = scene.to_bytes();
        let decoded = Scene::from_bytes(&bytes).unwrap_or_else(|error| panic!("{seed}: {error}"));
        assert!(decoded == scene, "seed {seed}");
        // Equality takes -0 for 0, and the bytes do not.
        assert!(decoded.to_bytes() == bytes, "seed {seed}");
    }
}

#[test]
fn attributes_that_are_not_numbers_keep_their_bits() {
    let mut meshes = (0..).map(|seed| random::mesh(&mut Lcg(seed), 30));
    let mut mesh = meshes.find(|mesh| mesh.finest.rows.len() > 9).unwrap();
    let special = [0x7fc0_0001, 0xffff_ffff, 0x7f80_0000, 0x8000_0000, 1];
    for (value, bits) in mesh.finest.rows.iter_mut().zip(special.iter().cycle()) {
        *value = f32::from_bits(*bits);
    }
    let decoded = BakedMesh::from_bytes(&mesh.to_bytes()).unwrap();
    let bits = |mesh: &BakedMesh| bytemuck::cast_slice::<f32, u32>(&mesh.finest.rows).to_vec();
    assert_eq!(bits(&decoded), bits(&mesh));
}

/// The stored corners of a cut, and its polygons. `extract` would not do: it derives facet normals
/// and shared skin weights at every cut but the finest, and a prefix has another finest.
fn content(baked: &BakedMesh, cut: Cut) -> impl PartialEq {
    let snapshot = baked.snapshot(cut);
    let triangles = snapshot.triangles.iter().map(|&id| {
        let corner = |wedge| (snapshot.position_of(wedge), snapshot.row_of(wedge));
        let WeldedTriangle {
            corners, faceted, ..
        } = baked.finest.triangles[id];
        (baked.finest.part_of(id), faceted, corners.map(corner))
    });
    let parts = baked.extract(cut).parts.into_iter();
    let polygons: Vec<_> = parts.map(|part| part.continues_polygon).collect();
    (triangles.collect::<Vec<_>>(), polygons)
}

#[test]
fn every_prefix_with_the_bases_gives_the_coarse_cuts() {
    let mut partial_meshes = 0;
    for seed in 0..6 {
        let scene = random::scene(seed, 3, 80);
        let file = scene.to_bytes();
        let mut cursor = BlockCursor::open(&file[..PREAMBLE_LENGTH]).unwrap();
        let (mut decoder, mut blocks) = (SceneDecoder::default(), 0);
        for length in PREAMBLE_LENGTH..=file.len() {
            match cursor.next(&file[..length]) {
                Ok(block) => {
                    decoder.read_block(&block.unwrap(), 1).unwrap();
                }
                Err(DecodeError::CutOff { .. }) => continue,
                Err(error) => panic!("{error}"),
            }
            blocks += 1;
            assert_eq!(decoder.is_complete(), length == file.len());
            assert_eq!(decoder.assemble().is_ok(), blocks > scene.meshes.len());
            let partials = decoder.assemble().map_or(Vec::new(), |scene| scene.meshes);
            for (partial, whole) in partials.iter().zip(&scene.meshes) {
                partial_meshes += usize::from(partial.base() < whole.base());
                assert_invariants(partial);
                for (cut, same) in partial.cuts().rev().zip(whole.cuts().rev()) {
                    assert_eq!(partial.error(cut), whole.error(same));
                    assert!(content(partial, cut) == content(whole, same), "seed {seed}");
                }
            }
        }
    }
    assert!(partial_meshes > 20);
}

#[test]
fn a_file_of_version_1_opens_whole() {
    let scene = Scene::from_bytes(VERSION_1).unwrap();
    scene.meshes.iter().for_each(assert_invariants);
    assert_eq!(digest(&scene), 601_523_851);
}

/// A checksum of all that a scene means, which does not depend on how it is held in memory.
fn digest(scene: &Scene<BakedMesh>) -> u32 {
    let mut facts = Vec::new();
    let bits = |values: &[f32]| format!("{:?}", bytemuck::cast_slice::<f32, u32>(values));
    for Instance {
        mesh, transform, ..
    } in &scene.instances
    {
        facts.extend([mesh.0.to_string(), bits(&transform.to_cols_array())]);
    }
    for baked in &scene.meshes {
        let (bounds, mesh) = (baked.bounds, &baked.finest);
        facts.extend([bits(bounds.min.as_ref()), bits(bounds.max.as_ref())]);
        facts.extend([baked.name.clone(), bits(&baked.errors)]);
        for layout in &mesh.layouts {
            let material = &layout.material;
            let fields = (
                &material.name,
                &material.texture,
                material.cut_out,
                material.double_sided,
            );
            facts.extend([format!("{fields:?}"), bits(&material.base_color)]);
            for column in &layout.columns {
                facts.push(format!(
                    "{:?}",
                    (&column.semantic, column.width, column.encoding)
                ));
            }
        }
        for level in &baked.levels {
            facts.push(level.cut.0.to_string());
            facts.push(bits(&[level.surface_error, level.blend_surface_error]));
            facts.push(bits(&[
                level.appearance_error,
                level.blend_appearance_error,
            ]));
        }
        for snapshot in baked.cuts().map(|cut| baked.snapshot(cut)) {
            for &id in &snapshot.triangles {
                let triangle = mesh.triangles[id];
                let flags = (
                    mesh.part_of(id).0,
                    triangle.faceted,
                    triangle.continues_polygon,
                );
                facts.push(format!("{flags:?}"));
                facts.extend(
                    triangle
                        .corners
                        .map(|wedge| bits(snapshot.position_of(wedge).as_ref())),
                );
                facts.extend(triangle.corners.map(|wedge| bits(snapshot.row_of(wedge))));
            }
        }
    }
    crc32fast::hash(facts.join(" ").as_bytes())
}

#[test]
fn a_cut_off_file_says_so() {
    for length in 0..VERSION_1.len() {
        let error = Scene::from_bytes(&VERSION_1[..length]).unwrap_err();
        let length = length as u64;
        assert_eq!(error, DecodeError::CutOff { length });
    }
}

#[test]
fn any_changed_or_added_byte_is_noticed() {
    for index in (0..VERSION_1.len()).filter(|index| index < &400 || index % 7 == 0) {
        let mut file = VERSION_1.to_vec();
        file[index] ^= 1 << (index % 8);
        match Scene::from_bytes(&file).unwrap_err() {
            DecodeError::NotPmesh => assert!(index < 8),
            DecodeError::Damaged { offset } => assert!(offset <= index as u64),
            error => panic!("byte {index}: {error}"),
        }
    }
    let offset = VERSION_1.len() as u64;
    let longer = Scene::from_bytes(&[VERSION_1, &[0]].concat());
    assert_eq!(longer.unwrap_err(), DecodeError::Damaged { offset });
}

#[test]
fn a_newer_version_says_so() {
    let mut file = VERSION_1.to_vec();
    file[8] = 200;
    let checksum = crc32fast::hash(&file[..24]);
    file[24..28].copy_from_slice(&checksum.to_le_bytes());
    let error = Scene::from_bytes(&file).unwrap_err();
    assert!(matches!(
        error,
        DecodeError::NewerVersion { found: 200, .. }
    ));
    // What follows the preamble may mean anything in another version.
    for kind in [HEADER_BLOCK, TERRAIN_BLOCK] {
        file[PREAMBLE_LENGTH] = kind;
        let mut stream = StreamDecoder::default();
        stream.push(&file);
        assert!(stream.has_ended());
        assert_eq!(stream.finish().unwrap_err(), error);
    }
}

#[test]
fn a_mesh_that_compresses_too_well_is_padded_and_reads_back() {
    let mut meshes = (0..).map(|seed| random::mesh(&mut Lcg(seed), 30));
    let mesh = meshes.find(|mesh| mesh.history.len() > 9).unwrap();
    let instances = vec![Instance::new(MeshId(0), Affine3A::IDENTITY); 20_000];
    let scene = Scene::new(vec![mesh], instances);
    let file = scene.to_bytes();
    assert!(Scene::from_bytes(&file).unwrap() == scene);

    let mut blocks = blocks_of(&file);
    let mut header = ByteReader(&blocks[0].payload);
    assert!(header.varint().is_ok() && header.length_prefixed().is_ok() && !header.is_empty());
    let unpadded = blocks[0].payload.len() - header.0.len();
    blocks[0].payload.to_mut().truncate(unpadded);
    let refused = Scene::from_bytes(&container::write_file(&blocks, 1));
    assert!(matches!(refused, Err(DecodeError::Limit(_))));
}

#[test]
fn a_scene_is_not_one_mesh() {
    let error = BakedMesh::from_bytes(&random::scene(1, 2, 5).to_bytes()).unwrap_err();
    assert_eq!(error, DecodeError::NotOneMesh { count: 2 });
}

#[test]
fn unknown_blocks_sections_and_fields_are_skipped() {
    let mut blocks = Vec::new();
    for block in blocks_of(VERSION_1) {
        let mut sections = sections_of(&block);
        if block.kind == HEADER_BLOCK {
            sections[0].extend([99, 3, 1, 2, 3]);
        }
        sections.push(vec![7; 100]);
        blocks.push(Block::pack(77, &sections));
        blocks.push(Block::pack(block.kind, &sections));
    }
    let extended = Scene::from_bytes(&container::write_file(&blocks, 1)).unwrap();
    assert!(extended == Scene::from_bytes(VERSION_1).unwrap());
}

#[test]
fn blocks_that_are_missing_or_repeated_are_refused() {
    for index in 0..blocks_of(VERSION_1).len() {
        let (mut fewer, mut more) = (blocks_of(VERSION_1), blocks_of(VERSION_1));
        more.insert(index, fewer.remove(index));
        for blocks in [fewer, more] {
            let error = Scene::from_bytes(&container::write_file(&blocks, 1)).unwrap_err();
            assert_eq!(error, Flaw::Structure.into());
        }
    }
}

#[test]
fn a_stream_that_ends_anywhere_leaves_usable_meshes() {
    for length in (0..=VERSION_1.len()).rev().step_by(499) {
        assert_streams_as_it_reads(&VERSION_1[..length], 1 + length % 1000);
    }
}

/// Each such block would make a stream assemble the whole mesh again.
#[test]
fn a_block_with_no_records_is_refused() {
    let file = random::mesh(&mut Lcg(1), 30).to_bytes();
    let mut sections = vec![Vec::new(); SPLITS_SECTIONS];
    sections[0] = vec![0, 1, 0];
    let mut blocks = blocks_of(&file);
    blocks.insert(2, Block::pack(SPLITS_BLOCK, &sections));
    let refused = Scene::from_bytes(&container::write_file(&blocks, 1));
    assert_eq!(refused.unwrap_err(), Flaw::Count.into());
}

#[test]
fn only_the_first_block_makes_a_file_a_terrain() {
    let mut blocks = blocks_of(VERSION_1);
    blocks.splice(..0, [77, TERRAIN_BLOCK].map(|kind| Block::pack(kind, &[])));
    let file = container::write_file(&blocks, 1);
    assert!(Scene::from_bytes(&file) == Scene::from_bytes(VERSION_1));
    assert_streams_as_it_reads(&file, 1000);
}

fn mutate(random: &mut Lcg, bytes: &mut Vec<u8>) {
    if bytes.is_empty() {
        return bytes.push(random.below(256) as u8);
    }
    let (index, other) = (random.below(bytes.len()), random.below(bytes.len()));
    match random.below(8) {
        0 => bytes[index] = random.below(256) as u8,
        1 => bytes[index] ^= 1 << random.below(8),
        2 => bytes[index] = bytes[index].wrapping_add(1),
        3 => bytes[index] = bytes[index].wrapping_sub(1),
        4 => bytes[index] = 0,
        5 => bytes.swap(index, other),
        6 => {
            bytes.remove(index);
        }
        // The largest number there is: a false count.
        _ => {
            bytes.splice(index..=index, [0xff, 0xff, 0xff, 0xff, 0x0f]);
        }
    }
}

#[test]
fn mutations_under_valid_checksums_are_refused_or_valid() {
    let (mut accepted, mut flaws) = (0, BTreeSet::new());
    for seed in 0..30 {
        let random = &mut Lcg(seed);
        let file = random::scene(seed, 1 + seed as usize % 2, 10).to_bytes();
        for _ in 0..250 {
            let mut blocks = blocks_of(&file);
            let index = random.below(blocks.len());
            let block = &mut blocks[index];
            if random.below(8) == 0 {
                mutate(random, block.payload.to_mut());
            } else {
                let mut sections = sections_of(block);
                for _ in 0..1 + random.below(2) {
                    let section = random.below(sections.len());
                    mutate(random, &mut sections[section]);
                }
                *block = Block::pack(block.kind, &sections);
            }
            let mutant = container::write_file(&blocks, 1);
            assert_streams_as_it_reads(&mutant, 1 + random.below(300));
            match Scene::from_bytes(&mutant) {
                Ok(scene) => {
                    accepted += 1;
                    scene.meshes.iter().for_each(assert_invariants);
                    let meshes = scene.meshes.len();
                    assert!(
                        scene
                            .instances
                            .iter()
                            .all(|instance| instance.mesh.index() < meshes)
                    );
                    assert!(Scene::from_bytes(&scene.to_bytes()).is_ok());
                }
                Err(DecodeError::Invalid(flaw)) => {
                    flaws.insert(flaw as u8);
                }
                // A mutation may hit the length of a section.
                Err(DecodeError::Limit(_)) => {}
                Err(error) => panic!("seed {seed}: {error}"),
            }
        }
    }
    assert!(accepted > 200, "only {accepted} mutants were read");
    assert_eq!(flaws.len(), 10, "some rule was never broken: {flaws:?}");
}
