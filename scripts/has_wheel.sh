#!/usr/bin/env bash
# Succeed if PyPI has DOLFINx for this system: Linux on x86-64, with glibc 2.34 or later.
IFS=. read -r _ minor _ <<<"$(getconf GNU_LIBC_VERSION 2>/dev/null || echo "none 2.0")"
[[ $(uname -sm) == "Linux x86_64" && $minor -ge 34 ]]
