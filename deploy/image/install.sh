#!/bin/sh
# install.sh SOURCE PREFIX: puts the service and its compiled kernels in a new virtual environment.
set -eu
source=$1
prefix=$2

python3 -m venv --without-pip "$prefix"
# This numba knows a cached kernel by its source's content. File times do not survive an image layer.
python3 -m pip --python "$prefix/bin/python" install --quiet --no-cache-dir "$source" 'numba>=0.68'
NUMBA_CACHE_DIR="$prefix/kernels" "$prefix/bin/python" -m consumer.warmup
chmod -R a+rX "$prefix/kernels"
install -m 755 "$source/deploy/image/with-kernels" "$prefix/bin/"
