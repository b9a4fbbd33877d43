#!/bin/sh
# What the Makefile beside this file runs. $RUNNER goes before each program, and $INPUT is its standard input.
#
#   sh measure.sh native CC...              the flag by which this compiler targets this processor
#   sh measure.sh machine CC...             the processor and the compiler
#   sh measure.sh check 'A B...' ARGS...    fails unless B... print and return what A does
#   sh measure.sh time 'A B...' ARGS...     the median of $RUNS runs of each, in turn, and its speed over A's
set -u
export LC_ALL=C OPENBLAS_NUM_THREADS=1

# Runs the program $1, under one name whichever it is.
run() {
    ln -f "$1" bin/program
    shift
    # shellcheck disable=SC2086 # The runner may have arguments.
    ${RUNNER-} bin/program "$@" <"${INPUT:-/dev/null}" >bin/stdout 2>bin/stderr
}

native() {
    [ -z "${RUNNER-}" ] || return 0
    for flag in -march=native -mcpu=native; do
        if "$@" "$flag" -Werror -E -x c /dev/null >/dev/null 2>&1; then
            echo "$flag"
            return
        fi
    done
}

machine() {
    if [ -n "${RUNNER-}" ]; then
        printf 'Run by %s. If that is an emulator, the times are emulated and say nothing of speed.\n' "$RUNNER"
    else
        sed -n 's/^model name[[:space:]]*: //p; s/^cpu[[:space:]]*: //p' /proc/cpuinfo 2>/dev/null | head -n 1 |
            grep . || uname -m
    fi
    "$@" --version 2>&1 | head -n 1
}

check() {
    names=$1
    shift
    for name in $names; do
        run "bin/$name.exact" "$@"
        status=$?
        if [ "$status" -ge 126 ]; then
            cat bin/stderr >&2
            echo "$name crashes or cannot be run (status $status)" >&2
            exit 1
        fi
        echo "exit status $status" >>bin/stdout
        [ "$name" != "${names%% *}" ] || cp bin/stdout bin/expected
        if ! cmp -s bin/expected bin/stdout; then
            diff bin/expected bin/stdout | head >&2
            printf '%s differs from %s with arguments: %s\n' "$name" "${names%% *}" "$*" >&2
            exit 1
        fi
    done
    printf 'Same results from %s with arguments: %s\n' "$names" "$*"
}

# A program's own lines "seconds: T" on stderr count in place of the time of its process.
time_all() {
    names=$1
    shift
    rm -f bin/*.times
    round=0
    while [ $((round += 1)) -le "${RUNS:-3}" ]; do
        for name in $names; do
            [ -f "bin/$name" ] || continue
            began=$(date +%s.%N)
            run "bin/$name" "$@" || { echo "$name fails (status $?)" >&2 && exit 1; }
            awk -v began="$began" -v ended="$(date +%s.%N)" '$1 == "seconds:" { own += $2; told = 1 }
                END { printf "%.9f\n", told ? own : ended - began }' bin/stderr >>"bin/$name.times"
        done
    done
    printf 'Median times with arguments: %s\n' "$*"
    for name in $names; do
        [ -f "bin/$name.times" ] || continue
        sort -n "bin/$name.times" | awk -v name="$name" '{ t[NR] = $1 } END { print name, t[int((NR + 1) / 2)] }'
    done | awk 'NR == 1 { first = $2 } { printf "  %-28s %12.6f s %10.2fx\n", $1, $2, ($2 > 0 ? first / $2 : 0) }'
}

action=$1
shift
case $action in
native) native "$@" ;;
machine) machine "$@" ;;
check) check "$@" ;;
time) time_all "$@" ;;
*) exit 2 ;;
esac
