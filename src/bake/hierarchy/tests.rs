//! Cuts of real bakes, checked against the source by brute force.

use crate::{
    bake::{
        bake,
        settings::{BakeSettings, Clusters},
        simplify::tests::{bush_of, each_method, soup_of, torus_of},
    },
    fuzzing::assert_streams_as_it_reads,
    geometry::{Bounds, Corners, centroid, closest_point, tests::Random},
    mesh::{Attribute, Part, Semantic, SourceMesh},
    pmesh::{StreamDecoder, StreamState, clusters::ClusterStore},
    progressive::{
        BakedMesh, ClusterCut, ClusterHierarchy, ClusterId, Cut, CutTarget, GeomorphPart,
        SharedBytes,
    },
};
use glam::{Vec3, Vec3A};
use std::{
    collections::BTreeMap,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

/// Reads from memory never wait.
fn ready<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => panic!("it waits"),
    }
}

/// A closed torus in two materials, with UV seams, and 40 loose tetrahedra on it.
fn studded_torus() -> SourceMesh {
    let mut first = torus_of(72, 36).parts.remove(0);
    first.continues_polygon.clear();
    let mut second = first.clone();
    second.triangles = first.triangles.split_off(2000);
    let (mut studs, mut random) = (Part::default(), Random(5));
    for (index, &at) in (0..40).zip(first.positions.iter().step_by(67)) {
        let corners = [Vec3::ZERO, Vec3::X, Vec3::Y, Vec3::Z];
        let size = 0.02 + 0.01 * random.vector().x;
        studs.positions.extend(corners.map(|it| at + size * it));
        let faces = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]];
        studs
            .triangles
            .extend(faces.map(|it| it.map(|it| 4 * index + it)));
    }
    SourceMesh::new(vec![first, second, studs])
}

fn bake_clusters(source: &SourceMesh, settings: BakeSettings) -> BakedMesh {
    let settings = settings.with_clusters(Clusters::On);
    bake(source, &settings, &Default::default()).unwrap()
}

/// A hierarchy with all its geometry.
struct Decoded {
    hierarchy: Arc<ClusterHierarchy>,
    groups: Vec<Vec<Vec<GeomorphPart>>>,
}

impl Decoded {
    fn new(baked: &BakedMesh) -> Self {
        let store = ClusterStore::in_memory(baked).expect("it has clusters");
        let groups = store.hierarchy.group_ids();
        Self {
            groups: groups.map(|it| ready(store.read(it)).unwrap()).collect(),
            hierarchy: store.hierarchy,
        }
    }

    fn parts(&self, id: ClusterId, blend: f32) -> impl Iterator<Item = Part> {
        let parts = self.groups[id.group][id.index as usize].iter().cloned();
        parts.map(move |part| part.blended(blend))
    }

    fn triangles(&self, cut: &ClusterCut) -> Vec<[Vec3; 3]> {
        let drawn = cut.drawn(&self.hierarchy);
        let parts = drawn.flat_map(|id| self.parts(id, cut.blend(id.group)));
        parts.flat_map(|it| Vec::from_iter(it.corners())).collect()
    }

    /// As a camera does, it allows an error of `slope` times the distance.
    fn target(&self, camera: Vec3, slope: f32) -> CutTarget {
        CutTarget::new(&self.hierarchy, slope, |group| {
            let Bounds { min, max } = self.hierarchy.bounds(group);
            let error = self.hierarchy.groups[group].errors.selection;
            error / (camera.distance(camera.clamp(min, max)) - error).max(0.0)
        })
    }
}

fn bits(point: Vec3) -> [u32; 3] {
    (point + 0.0).to_array().map(f32::to_bits)
}

/// Whether each edge is crossed as often in one direction as in the other.
fn is_closed(triangles: &[[Vec3; 3]]) -> bool {
    let mut balance = rustc_hash::FxHashMap::<_, i32>::default();
    for [a, b, c] in triangles.iter().map(|it| it.map(bits)) {
        for (from, to) in [(a, b), (b, c), (c, a)] {
            *balance.entry((from.min(to), from.max(to))).or_default() += from.cmp(&to) as i32;
        }
    }
    balance.values().all(|&it| it == 0)
}

/// Whether the corners, edge midpoints and centers of `from` are each within their `allowed` distance of `to`.
fn is_within(from: &[[Vec3; 3]], to: &[[Vec3; 3]], allowed: impl Fn(Vec3) -> f32) -> bool {
    let to = to.iter().map(|it| it.map(Vec3A::from));
    let to: Vec<(Corners, Bounds)> = to.map(|it| (it, Bounds::of_triangle(it))).collect();
    from.iter().all(|&[a, b, c]| {
        let center = centroid([a, b, c].map(Vec3A::from)).into();
        [a, a.midpoint(b), center].into_iter().all(|point| {
            let squared = allowed(point).powi(2);
            to.iter().any(|&(corners, Bounds { min, max })| {
                point.distance_squared(point.clamp(min, max)) <= squared
                    && closest_point(point.into(), corners).distance_squared <= squared
            })
        })
    })
}

#[test]
fn every_cut_of_a_random_flight_is_closed_and_settles_within_its_error() {
    let source = studded_torus();
    let original = Vec::from_iter(source.corners());
    assert!(is_closed(&original) && !is_closed(&original[1..]));
    for (seed, settings) in (1..).zip(each_method()) {
        let decoded = Decoded::new(&bake_clusters(&source, settings));
        let (hierarchy, mut random) = (&*decoded.hierarchy, Random(seed));
        let geomorphs = seed != 2;
        let mut cut = ClusterCut::coarsest(hierarchy, geomorphs);
        // The frame from which on each cluster is resident.
        let mut arrivals = BTreeMap::<ClusterId, usize>::new();
        let (mut camera, mut frame, mut widest_span, mut blended) = (Vec3::X, 0, 0, 0);
        for _ in 0..6 {
            let (start, end) = (camera, random.vector() * 1.6);
            let slope = 0.02 + 0.015 * random.vector().x;
            for moving in 1.. {
                frame += 1;
                camera = start.lerp(end, (moving as f32 / 24.0).min(1.0));
                let target = decoded.target(camera, slope);
                let is_resident = |id| arrivals.get(&id).is_some_and(|&it| it <= frame);
                let step = cut.step(hierarchy, &target, 0.3, is_resident);
                if frame > 20 {
                    assert!(cut.drawn(hierarchy).all(is_resident));
                }
                assert!(is_closed(&decoded.triangles(&cut)), "frame {frame}");
                let is_between = |id: ClusterId| cut.blend(id.group).fract() > 0.0;
                blended += usize::from(cut.drawn(hierarchy).any(is_between));
                let wanted = cut.wanted(hierarchy, &target);
                let is_settled = !step.has_changed && wanted.iter().all(|&it| is_resident(it));
                arrivals.retain(|id, _| wanted.contains(id));
                for id in wanted {
                    let delay = 1 + (12.0 * random.vector().x.abs()) as usize;
                    arrivals.entry(id).or_insert(frame + delay);
                }
                if is_settled && moving >= 24 {
                    break;
                }
                assert!(moving < 400, "it never settles");
            }
            let drawn = decoded.triangles(&cut);
            let allowed = |point: Vec3| slope * point.distance(camera) + 1e-6;
            assert!(is_within(&drawn, &original, allowed), "frame {frame}");
            assert!(is_within(&original, &drawn, allowed), "frame {frame}");
            let levels = || {
                cut.drawn(hierarchy)
                    .map(|it| hierarchy.groups[it.group].level)
            };
            widest_span = widest_span.max(levels().max().unwrap() - levels().min().unwrap());
        }
        assert!(widest_span >= 1, "seed {seed}");
        assert_eq!(blended > 0, geomorphs);
    }
}

/// Each triangle that has an area, as the bits of all its values.
fn shaded_triangles(parts: impl Iterator<Item = Part>) -> Vec<Vec<u32>> {
    let mut all = Vec::new();
    for part in parts {
        for (indices, corners) in part.triangles.iter().zip(part.corners()) {
            let [a, b, c] = corners.map(bits);
            let values = |&it: &u32| {
                part.attributes
                    .iter()
                    .flat_map(move |of| of.get(it as usize))
            };
            let values = indices.iter().flat_map(values).map(|it| it.to_bits());
            if a != b && b != c && c != a {
                all.push([a, b, c].concat().into_iter().chain(values).collect());
            }
        }
    }
    all.sort_unstable();
    all
}

#[test]
fn a_finished_blend_is_the_clusters_that_replace_it_and_keeps_to_its_bound() {
    let mut lit = studded_torus();
    for part in &mut lit.parts {
        let normals = part.positions.iter().map(|it| it.normalize().to_array());
        *part = (part.clone()).with_attribute(Attribute::new(Semantic::Normal, normals));
    }
    let mut wooded = torus_of(48, 24);
    wooded.parts.extend(bush_of(1500).parts);
    for source in [studded_torus(), lit, wooded, soup_of(&torus_of(48, 24))] {
        let baked = bake_clusters(&source, BakeSettings::default());
        let decoded = Decoded::new(&baked);
        let (hierarchy, original) = (&decoded.hierarchy, Vec::from_iter(source.corners()));
        assert!(hierarchy.root_level() >= 2);
        for group in hierarchy.group_ids().filter(|&it| it != hierarchy.root()) {
            let geometry = |id: ClusterId| decoded.groups[id.group][id.index as usize].clone();
            let ends = hierarchy.inputs(group).flat_map(geometry).map(|it| Part {
                triangles: it.fine.triangles,
                ..it.coarse
            });
            let starts = hierarchy.outputs(group).iter().flat_map(|&it| geometry(it));
            assert!(shaded_triangles(ends) == shaded_triangles(starts.map(|it| it.fine)));

            let bound = hierarchy.groups[group].errors.surface;
            let halfway = hierarchy
                .inputs(group)
                .flat_map(|id| decoded.parts(id, 0.5));
            let halfway = Vec::from_iter(halfway.flat_map(|it| Vec::from_iter(it.corners())));
            assert!(is_within(&halfway, &original, |_| bound));
        }
        let finest = CutTarget::new(hierarchy, 1.0, |_| f32::INFINITY);
        let finest = decoded.triangles(&ClusterCut::at(hierarchy, true, &finest));
        assert_eq!(finest.len(), original.len());
        assert!(is_within(&original, &finest, |_| 2e-4));
        let after_root = baked.levels()[hierarchy.root_level() + 1];
        let coarsest = decoded.triangles(&ClusterCut::coarsest(hierarchy, true));
        let plain = |corners: Vec<[Vec3; 3]>| {
            let indices = Vec::from_iter(0..3 * corners.len() as u32);
            shaded_triangles(
                [Part::new(corners.concat(), indices.as_chunks().0.to_vec())].into_iter(),
            )
        };
        assert!(plain(coarsest) == plain(baked.extract(after_root.cut).corners().collect()));
    }
}

#[test]
fn the_bytes_do_not_depend_on_the_threads_and_read_back() {
    let source = studded_torus();
    let on_threads = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        (pool.unwrap()).install(|| bake_clusters(&source, BakeSettings::default()))
    };
    let (baked, file) = (on_threads(1), on_threads(3).to_bytes());
    assert!(baked.to_bytes() == file);
    assert!(BakedMesh::from_bytes(&file).unwrap() == baked);
    assert_streams_as_it_reads(&file, 5000);
    assert_streams_as_it_reads(&file[..file.len() - 9], 5000);
}

#[test]
fn a_file_over_the_limit_is_read_up_to_its_directory_and_then_by_groups() {
    let source = studded_torus();
    let baked = bake_clusters(&source, BakeSettings::default());
    let mut file = baked.to_bytes();
    let open = |file: &[u8], limit: usize| {
        let shared = Arc::new(SharedBytes::new(file.into()));
        let mut decoder = StreamDecoder::by_parts(limit as u64, shared);
        let mut chunks = file.chunks(1000);
        while !decoder.has_ended() {
            decoder.push(chunks.next().unwrap());
        }
        let read = decoder.bytes().len();
        let (mut scene, error) = decoder.finish().unwrap();
        assert_eq!(error, None);
        (scene.meshes.remove(0), read)
    };
    assert_eq!(open(&file, file.len()).0.state, StreamState::Complete);
    let (mesh, read) = open(&file, file.len() - 1);
    assert_eq!(mesh.state, StreamState::ByParts);
    assert!(read < file.len() / 8 && mesh.baked.triangle_count(Cut::FULL) < 1500);

    let region = Bounds::around([Vec3::new(1.0, -1.0, -0.2), Vec3::new(2.0, 1.0, 0.2)]);
    let extract = |store: ClusterStore| ready(store.extract(region, 0.0));
    let exact = Vec::from_iter(extract(mesh.clusters().unwrap()).unwrap().corners());
    let inside = source
        .corners()
        .filter(|it| region.intersects(&Bounds::around([it[0]])));
    let inside = Vec::from_iter(inside);
    assert!(inside.len() > 50 && inside.iter().all(|it| exact.contains(it)));
    assert!(exact.len() < source.triangle_count() / 3);

    let finest = file.len() - baked.clusters().unwrap().bytes as usize;
    file[finest..].iter_mut().for_each(|byte| *byte ^= 1);
    let error = extract(open(&file, 0).0.clusters().unwrap()).unwrap_err();
    assert!(error.to_string().contains("damaged"), "{error}");
}

const STORED: &[u8] = include_bytes!("../../../tests/stored/clusters-1.pmesh");

#[test]
fn stored_clusters_open_whole() {
    let baked = BakedMesh::from_bytes(STORED).unwrap();
    let decoded = Decoded::new(&baked);
    let hierarchy = &decoded.hierarchy;
    let finest = CutTarget::new(hierarchy, 1.0, |_| f32::INFINITY);
    let mut finest = decoded.triangles(&ClusterCut::at(hierarchy, true, &finest));
    let mut source = Vec::from_iter(baked.extract(Cut::FULL).corners());
    for triangles in [&mut finest, &mut source] {
        triangles.sort_unstable_by_key(|it| it.map(bits));
    }
    assert!(finest == source);
    let mut words = Vec::new();
    for (group, clusters) in hierarchy.groups.iter().zip(&decoded.groups) {
        let lengths = [
            group.errors.surface,
            group.errors.selection,
            group.longest_new_edge,
        ];
        words.extend(lengths.map(f32::to_bits));
        for part in clusters.iter().flatten() {
            words.extend(part.wedges.as_flattened().iter().map(|it| it.0));
            words.extend(part.source_triangles.iter().map(|it| it.0));
            words.extend(shaded_triangles([part.fine.clone()].into_iter()).concat());
            words.extend(part.coarse.positions.iter().copied().flat_map(bits));
            let values = part.coarse.attributes.iter().flat_map(|it| &it.values);
            words.extend(values.map(|it| it.to_bits()));
        }
    }
    let bytes = Vec::from_iter(words.into_iter().flat_map(u32::to_le_bytes));
    assert_eq!(
        (hierarchy.groups.len(), crc32fast::hash(&bytes)),
        (18, 2_821_709_174)
    );
}

#[test]
fn only_a_rigid_mesh_that_is_large_or_asks_for_it_gets_clusters() {
    let has_clusters = |source: &SourceMesh, clusters| {
        let settings = each_method()[1].clone().with_clusters(clusters);
        let baked = bake(source, &settings, &Default::default()).unwrap();
        baked.clusters().is_some()
    };
    let (small, large) = (torus_of(40, 20), torus_of(250, 100));
    assert!(has_clusters(&large, Clusters::Auto) && !has_clusters(&large, Clusters::Off));
    assert!(has_clusters(&small, Clusters::On) && !has_clusters(&small, Clusters::Auto));
    assert!(!has_clusters(&torus_of(8, 4), Clusters::On));
    let part = small.parts[0].clone();
    let offsets = part.positions.iter().map(|it| it.to_array());
    let offsets = Attribute::new(Semantic::MorphPosition(0), offsets);
    assert!(!has_clusters(
        &part.with_attribute(offsets).into(),
        Clusters::On
    ));
}
