//! Translates this crate's shaders from the dialect of `naga_oil` to WESL, so that each is written once.
//!
//! It knows only what they use: `#import`, `#{CONSTANT}`, and `#ifdef`, `#ifndef`, `#else` and `#else ifdef`
//! around whole imports, declarations, members and statements, each of which starts a line.

/// Added to the name of one of Bevy's shaders, for its copy [without entry points](without_entry_points).
pub const CALLABLE_SUFFIX: &str = "_callable";

/// The modules of `bevy_pbr` that have not simply moved into `render`.
const MOVED_MODULES: [(&str, &str); 4] = [
    ("decal", "decal"),
    ("prepass_io", "prepass::io"),
    ("prepass_utils", "prepass::utils"),
    ("ssao_utils", "ssao::utils"),
];

/// An open `#ifdef`.
struct Conditional {
    /// The brackets that are open around it.
    depth: usize,
    /// All that must hold in its current branch. The last is the branch's own.
    terms: Vec<String>,
}

/// WESL has no regions, so each item in a conditional gets an `@if` of its own.
pub fn from_naga_oil(source: &str) -> String {
    let mut wesl = String::new();
    let mut conditionals: Vec<Conditional> = Vec::new();
    let (mut depth, mut is_between_items) = (0, true);
    let mut lines = source.lines().map(without_comment);
    while let Some(line) = lines.next() {
        let mut code = with_constants(line.trim());
        if let Some(paths) = code.strip_prefix("#import ") {
            let mut paths = paths.to_owned();
            while paths.matches('{').count() > paths.matches('}').count() {
                paths += lines.next().unwrap_or("}").trim();
            }
            code = format!("import {};", import_paths(&paths));
        } else if code.starts_with('#') {
            apply_directive(&code, depth, &mut conditionals);
            code.clear();
        }
        if is_between_items && !code.is_empty() && !code.starts_with('}') {
            let own = conditionals.iter().filter(|it| it.depth == depth);
            let terms = Vec::from_iter(own.flat_map(|it| &it.terms).map(String::as_str));
            if !terms.is_empty() {
                wesl += &format!("@if({}) ", terms.join(" && "));
            }
        }
        depth = depth + code.matches(['{', '(']).count() - code.matches(['}', ')']).count();
        if !code.is_empty() {
            is_between_items = code.ends_with([';', ',', '{', '}']);
        }
        wesl.extend([&code, "\n"]);
    }
    wesl
}

fn without_comment(line: &str) -> &str {
    let mut slashes = line.match_indices("//").map(|(start, _)| &line[..start]);
    slashes
        .find(|code| !code.ends_with("embedded:"))
        .unwrap_or(line)
}

fn with_constants(line: &str) -> String {
    let mut pieces = line.split("#{");
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(start, |line, piece| {
        let (name, rest) = piece.split_once('}').unwrap_or((piece, ""));
        match rest.strip_prefix('u') {
            Some(rest) => format!("{line}u32(constants::{name}){rest}"),
            None => format!("{line}constants::{name}{rest}"),
        }
    })
}

fn apply_directive(line: &str, depth: usize, conditionals: &mut Vec<Conditional>) {
    let mut open = |term: String| {
        conditionals.push(Conditional {
            depth,
            terms: vec![term],
        })
    };
    match Vec::from_iter(line.split_whitespace())[..] {
        ["#ifdef", name] => open(name.into()),
        ["#ifndef", name] => open(format!("!{name}")),
        ["#else", ref rest @ ..] => {
            if let Some(Conditional { terms, .. }) = conditionals.last_mut() {
                let last = terms.pop().unwrap_or_default();
                terms.push(
                    last.strip_prefix('!')
                        .map_or(format!("!{last}"), str::to_owned),
                );
                terms.extend(rest.last().map(|&name| name.to_owned()));
            }
        }
        ["#endif"] => _ = conditionals.pop(),
        // The file's path takes the place of `#define_import_path`.
        _ => {}
    }
}

fn import_paths(paths: &str) -> String {
    if let Some((file, items)) = paths
        .strip_prefix("\"embedded://")
        .and_then(|it| it.split_once(".wgsl\""))
    {
        return format!("{}{CALLABLE_SUFFIX}{items}", file.replace('/', "::"));
    }
    let Some(paths) = paths.strip_prefix("bevy_pbr::") else {
        return paths.into();
    };
    let list = paths.strip_prefix('{').and_then(|it| it.strip_suffix('}'));
    let mut depth = 0;
    let is_separator = |letter| {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        letter == ',' && depth == 0
    };
    let paths = list.unwrap_or(paths).split(is_separator).map(str::trim);
    let moved = paths.filter(|path| !path.is_empty()).map(|path| {
        let (module, items) = path.split_at(path.find("::").unwrap_or(path.len()));
        match MOVED_MODULES.iter().find(|(old, _)| *old == module) {
            Some((_, new)) => format!("{new}{items}"),
            None => format!("render::{path}"),
        }
    });
    format!("bevy_pbr::{{{}}}", Vec::from_iter(moved).join(", "))
}

/// A WESL module with its entry points as plain functions. It must declare no struct of inputs or outputs.
pub fn without_entry_points(source: &str) -> String {
    let attributes = [
        "@vertex",
        "@fragment",
        "@builtin(front_facing)",
        "@builtin(position)",
        "@location(0)",
    ];
    attributes
        .iter()
        .fold(source.into(), |source: String, it| source.replace(it, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> String {
        Vec::from_iter(text.split_whitespace()).join(" ")
    }

    #[test]
    fn each_item_of_a_conditional_gets_its_conditions() {
        let source = "#ifndef A
            @fragment
            fn f() { // {
            #ifdef B
            #ifdef C
                if x {
                    y = #{N}u;
                }
            #endif
                z = #{N};
            #endif
            }
            #else ifdef D
            const d = 1;
            #else
            const d = 2;
            #endif";
        let expected = "@if(!A) @fragment fn f() { @if(B && C) if x { y = u32(constants::N); } @if(B) z = constants::N; } \
                        @if(A && D) const d = 1; @if(A && !D) const d = 2;";
        assert_eq!(words(&from_naga_oil(source)), expected);
    }

    #[test]
    fn imports_follow_bevys_modules() {
        let source = "#import bevy_pbr::{
                prepass_io::{A, B},
                mesh_functions,
            }
            #import \"embedded://bevy_pbr/render/mesh.wgsl\"::vertex as stock";
        let expected = "import bevy_pbr::{prepass::io::{A, B}, render::mesh_functions}; \
                        import bevy_pbr::render::mesh_callable::vertex as stock;";
        assert_eq!(words(&from_naga_oil(source)), expected);
        let entry_point = "@fragment fn f(@builtin(front_facing) is_front: bool)";
        assert_eq!(
            words(&without_entry_points(entry_point)),
            "fn f( is_front: bool)"
        );
    }
}
