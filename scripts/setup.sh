# Sourced by the other scripts: where the build goes, and what a Debian machine needs.
# shellcheck shell=bash

# Outside the checkout, so that every clone shares one build of Bevy.
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/bevy_progressive_mesh/target}"
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}"

BUILD_PACKAGES=(build-essential)
DRAW_PACKAGES=(mesa-vulkan-drivers libvulkan1 libxkbcommon-x11-0 libxcursor1 libxi6 libx11-xcb1)

install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian, so these packages or their like must be there already: $*" >&2
        return
    fi
    local missing=() package as_root=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
}

# Makes Bevy draw with Mesa's software Vulkan driver, where that is installed.
use_software_driver() {
    local drivers
    if [ -d /usr/share/vulkan/icd.d ]; then
        drivers=$(find /usr/share/vulkan/icd.d -name 'lvp_icd*.json' | paste -sd: -)
        [ -z "$drivers" ] || export VK_DRIVER_FILES=$drivers VK_ICD_FILENAMES=$drivers WGPU_BACKEND=vulkan
    fi
}
