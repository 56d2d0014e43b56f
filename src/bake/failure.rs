//! The error type of a mesh bake.

use super::settings::{Channel, SettingsError};
use crate::mesh::MeshError;

/// Why a mesh was not baked.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BakeError {
    /// The mesh is not valid.
    #[error(transparent)]
    Mesh(#[from] MeshError),
    /// The settings are not valid.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// The settings name an image that is not among [`SourceMesh::pictures`](crate::mesh::SourceMesh::pictures).
    #[error("the settings name the picture {0:?}, which was not loaded")]
    MissingPicture(String),
    /// An image cannot be decoded.
    #[error("the picture {name} cannot be read as a PNG or JPEG image: {cause}")]
    Picture {
        /// The image's path, or the name of its material.
        name: String,
        /// The decoder's message.
        cause: String,
    },
    /// The settings name this image, and the model has no texture coordinates.
    #[error("the settings name the picture {0:?}, but the model has no texture coordinates")]
    NoUvs(String),
    /// An importance [`Mark`](crate::Mark) names an attribute that no mesh of the model has.
    #[error("`importance` names the attribute {0:?}, which the model does not have")]
    MissingAttribute(String),
    /// An importance [`Mark`](crate::Mark) names a channel that its attribute does not have.
    #[error(
        "`importance` names the channel {channel:?}, which the attribute {name:?} does not have"
    )]
    MissingChannel {
        /// The attribute.
        name: String,
        /// The channel.
        channel: Channel,
    },
    /// [`Progress::cancel`](crate::Progress::cancel) was called.
    #[error("the bake was cancelled")]
    Cancelled,
}
