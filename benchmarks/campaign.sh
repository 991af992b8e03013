#!/usr/bin/env bash
# The figures of docs/evidence/safety.md and racing.md: campaign.sh DATA_FOLDER OUTPUT_FOLDER [PART...]
set -euo pipefail
data=$1 out=$2
shift 2
mkdir -p "$out"/{60ms,140ms,sliding}

must_fail() {
    local status=0
    "$@" || status=$?
    [ "$status" -eq 1 ]
}

paper() {
    printf 'format_version = 1\nname = "late"\n[response]\ndelay_s = 0.14\n' > "$out/140ms/car.toml"
    for name in lab oval cones bench; do
        offboard compute-brt "$name" -o "$out/60ms/$name.brt"
        # With this car's margin, the gaps of `cones` do not settle at the usual 4 cm.
        offboard compute-brt "$name" -o "$out/140ms/$name.brt" --car "$out/140ms/car.toml" --cell 0.03
        offboard verify-brt "$out/60ms/$name.brt"
        offboard verify-brt "$out/140ms/$name.brt"
    done
    must_fail offboard verify-brt "$out/60ms/bench.brt" --margin 0 --trials 1000
    onboard campaign "$out"/60ms/*.brt --laps 50
    onboard campaign "$out"/140ms/*.brt --laps 50
    onboard campaign "$out/60ms/lab.brt" --laps 20 --moving-cone
}

# The bundled racing car, with one edit to its file.
edited() {
    sed "$1" calibration/bundled/f1tenth.toml > "$out/sliding/$2.toml"
    echo "$out/sliding/$2.toml"
}

sliding() {
    for track in circuit "$data"/maps/{aut,esp,berlin}.yaml; do
        brt=$out/sliding/$(basename "${track%.*}").brt
        offboard compute-brt "$track" --car f1tenth -o "$brt"
        offboard verify-brt "$brt"
    done
    slippery=$(edited 's/^peak_m_s2 = .*/peak_m_s2 = 6.67/; s/^cornering_m_s2 = .*/cornering_m_s2 = 5.33/' slippery)
    must_fail offboard verify-brt "$out/sliding/circuit.brt" --sim-car "$slippery" --trials 1000
}

racing() {
    python -m benchmarks.racing "$data"/maps/{aut,esp}.yaml
    must_fail python -m benchmarks.racing "$data/maps/aut.yaml" --cars forza rigid:{0,1,3} \
        --trials 0 --hostile 100 --tolerance 0 0.05
    python -m benchmarks.fading "$data/maps/aut.yaml"
    must_fail python -m benchmarks.fading "$data/maps/aut.yaml" --cars rigid:{0..7} --hostile 12
    python -m benchmarks.zones "$data/maps/aut.yaml"
}

race() {
    offboard compute-brt circuit --car f1tenth -o "$out/race.brt"
    onboard campaign "$out/race.brt" --cost race --laps 200
}

# What is known to leave the track, so no exit status is a verdict.
failures() {
    offboard compute-brt bench -o "$out/bench.brt"
    onboard campaign "$out/bench.brt" --fault weak-steering || true
    { cat calibration/bundled/f1tenth.toml; printf '[link]\nkind = "vesc"\n'; } >"$out/plain.toml"
    offboard compute-brt circuit --car "$out/plain.toml" -o "$out/plain.brt"
    onboard campaign "$out/plain.brt" --cost race --fault={loop-stall,serial-unplug} --points 20 || true
    python -m benchmarks.car_files --racers --seeds 0-9 --track circuit --trials 10000 || true
    local study=(python -m benchmarks.traffic "$data" "$out/traffic" --share 0.2)
    "${study[@]}" --part blind-spot || true
    "${study[@]}" --part flying --car gym-mocap --track JFR_racingv5 --lidar clean || true
    offboard verify-brt "$out/traffic/gym-mocap-JFR_racingv5.brt" || true
}

# Our firmware, compiled, in the chip simulator.
chip() {
    offboard compute-brt circuit --car f1tenth -o "$out/bridge.brt"
    onboard campaign "$out/bridge.brt" --cost race --fault={loop-stall,serial-unplug} --avr --points 10
}

# Each link, on motion capture and on a lidar's poses.
links() {
    local -A link=([bridge]='kind = "bridge"' [vesc]=$'kind = "vesc"\nstop_script = true'
        [ros]=$'kind = "ros"\nsteering_full_rad = 0.42\nspeed_full_m_s = 13.0')
    local -A marker=([mocap]='' [lidar]='noise_m = 0.01, noise_rad = 0.01, wander_m = 0.03,
        wander_rad = 0.015, period_s = 0.025')
    for poses in ${POSES:-mocap lidar}; do
        for kind in bridge vesc ros; do
            local name=$out/sliding/$kind-$poses
            { cat calibration/bundled/f1tenth.toml; printf '[link]\n%s\n[marker]\n' "${link[$kind]}"
                tr , '\n' <<<"${marker[$poses]}"; } >"$name.toml"
            offboard compute-brt circuit --car "$name.toml" -o "$name.brt"
            onboard campaign "$name.brt" --cost race --all-faults --points 10 || true
        done
    done
}

hobby() {
    local fleet=(python -m benchmarks.fleet --track "$data/maps/aut.yaml" --seeds 0-9)
    local runs=(--hostile 50 --blind 10 --battery 0.8 0.85 0.9 0.95 1)
    "${fleet[@]}" judge/hobby.py:drawn --speed 6 --area 20 "${runs[@]}"
    "${fleet[@]}" judge/hobby.py:drawn --speed 3 --area 10 "${runs[@]}"
}

outside() {
    local track=$data/maps/aut.yaml
    python -m benchmarks.fleet judge/rigid.py:drawn --seeds 8-27 --track "$track" \
        --speed 7 --area 20 --hostile 25 --blind 20
    python -m benchmarks.fleet judge/rigid.py:drawn --seeds 0-19 --track "$track" \
        --speed 4 --area 8 --hostile 25
}

car_files() {
    python -m benchmarks.car_files --seeds 200-259 --quick
}

traffic() {
    local study=(python -m benchmarks.traffic "$data" "$out/traffic" --share 0.2)
    "${study[@]}" --part={empty,boxes,boxes-recover,aiming,posts,following,wrong-gyro,hidden,rejoining,spun}
    "${study[@]}" --part overtaking || true # Its contacts are a known failure.
    study+=(--results "$out/traffic/matched" --track aut --lidar hokuyo)
    "${study[@]}" --car={gym,rigid}-{lidar,rough}-matched --part={hostile,wrong-poses}
    "${study[@]}" --car gym-lidar-matched --part endurance
}

episodes() {
    python -m benchmarks.episodes "$data" --episodes 200000
}

[ $# -gt 0 ] || set -- paper sliding race racing failures chip links hobby outside car_files traffic episodes
for part in "$@"; do
    "$part"
done
