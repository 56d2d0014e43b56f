//! Reads and writes a [`Method`] with its settings inline: `NormalSweep(threshold: 0.99)`.
//!
//! A derived form would need double brackets, `NormalSweep((threshold: 0.99))`, and would refuse a
//! bare `NormalSweep`. Every match and pattern here is exhaustive, so a new method or a new field
//! does not compile until it is added.

use super::{Method, RegionSettings, SweepSettings};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{EnumAccess, MapAccess, VariantAccess, Visitor, value::MapAccessDeserializer},
    ser::SerializeStructVariant,
};
use std::{fmt, marker::PhantomData};

/// Defines the names as an enum and as strings from one list, so that the two cannot disagree.
macro_rules! method_names {
    ($($name:ident),*) => {
        #[derive(Clone, Copy, Deserialize)]
        #[serde(variant_identifier)]
        enum MethodName {
            $($name),*
        }

        const METHOD_NAMES: &[&str] = &[$(stringify!($name)),*];
    };
}

method_names!(TwoSided, Quadric, NormalSweep, Regions);

impl Serialize for Method {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let index = match self {
            Self::TwoSided => MethodName::TwoSided,
            Self::Quadric => MethodName::Quadric,
            Self::NormalSweep(_) => MethodName::NormalSweep,
            Self::Regions(_) => MethodName::Regions,
        } as u32;
        let name = METHOD_NAMES[index as usize];
        match self {
            Self::TwoSided | Self::Quadric => {
                serializer.serialize_unit_variant("Method", index, name)
            }
            Self::NormalSweep(SweepSettings {
                threshold,
                share,
                candidates,
                polygons,
                seed,
                relax,
            }) => {
                let mut fields = serializer.serialize_struct_variant("Method", index, name, 6)?;
                fields.serialize_field("threshold", threshold)?;
                fields.serialize_field("share", share)?;
                fields.serialize_field("candidates", candidates)?;
                fields.serialize_field("polygons", polygons)?;
                fields.serialize_field("seed", seed)?;
                fields.serialize_field("relax", relax)?;
                fields.end()
            }
            Self::Regions(RegionSettings {
                texture,
                flip_v,
                contrast,
                curvature,
                emphasis,
                weights,
            }) => {
                let count = 5 + usize::from(texture.is_some());
                let mut fields =
                    serializer.serialize_struct_variant("Method", index, name, count)?;
                if let Some(path) = texture {
                    fields.serialize_field("texture", path)?;
                }
                fields.serialize_field("flip_v", flip_v)?;
                fields.serialize_field("contrast", contrast)?;
                fields.serialize_field("curvature", curvature)?;
                fields.serialize_field("emphasis", emphasis)?;
                fields.serialize_field("weights", weights)?;
                fields.end()
            }
        }
    }
}

impl<'de> Deserialize<'de> for Method {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_enum("Method", METHOD_NAMES, MethodVisitor)
    }
}

struct MethodVisitor;

impl<'de> Visitor<'de> for MethodVisitor {
    type Value = Method;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a method")
    }

    fn visit_enum<A: EnumAccess<'de>>(self, access: A) -> Result<Method, A::Error> {
        let (name, variant) = access.variant()?;
        match name {
            MethodName::TwoSided => read_settings(variant).map(|NoKeys {}| Method::TwoSided),
            MethodName::Quadric => read_settings(variant).map(|NoKeys {}| Method::Quadric),
            MethodName::NormalSweep => read_settings(variant).map(Method::NormalSweep),
            MethodName::Regions => read_settings(variant).map(Method::Regions),
        }
    }
}

/// The settings of a method that has none. With it `Quadric()` is accepted, as `Regions()` is, and
/// a key between the brackets gets an error that names it.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct NoKeys {}

/// Reads what follows a method's name. A name with no brackets after it stands for the defaults.
///
/// Serde cannot look ahead for the brackets. So this asks for them, and ignores the error if the
/// parser never got as far as the fields.
fn read_settings<'de, T, A>(variant: A) -> Result<T, A::Error>
where
    T: Deserialize<'de> + Default,
    A: VariantAccess<'de>,
{
    let mut has_brackets = false;
    let visitor = FieldsVisitor {
        was_called: &mut has_brackets,
        settings: PhantomData,
    };
    match variant.struct_variant(&[], visitor) {
        Err(_) if !has_brackets => Ok(T::default()),
        result => result,
    }
}

/// Hands the fields of an enum variant to the derived `Deserialize` of the struct `T`.
struct FieldsVisitor<'a, T> {
    was_called: &'a mut bool,
    settings: PhantomData<T>,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for FieldsVisitor<'_, T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("the method's keys")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<T, A::Error> {
        *self.was_called = true;
        T::deserialize(MapAccessDeserializer::new(fields))
    }
}

/// Reads a value that is written without `Some`. A `.meta` file is parsed by Bevy, which does not
/// turn on RON's `implicit_some`.
pub(super) fn implicit_some<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<String>, D::Error> {
    String::deserialize(deserializer).map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With RON's default options, as for a `.meta` file.
    #[test]
    fn each_method_has_one_pair_of_brackets_at_most() {
        let regions = RegionSettings::default();
        for (method, text) in [
            (Method::TwoSided, "TwoSided"),
            (Method::Quadric, "Quadric"),
            (
                Method::NormalSweep(SweepSettings::default()),
                "NormalSweep(threshold:0.99,share:0.02,candidates:16,polygons:Keep,seed:0,relax:true)",
            ),
            (
                Method::Regions(regions.clone()),
                "Regions(flip_v:false,contrast:0.08,curvature:1.0,emphasis:6.0,weights:[])",
            ),
            (
                Method::Regions(regions.with_texture("a.png")),
                r#"Regions(texture:"a.png",flip_v:false,contrast:0.08,curvature:1.0,emphasis:6.0,weights:[])"#,
            ),
        ] {
            assert_eq!(ron::to_string(&method).unwrap(), text);
            assert_eq!(ron::from_str::<Method>(text).unwrap(), method);
        }
    }
}
