/* logic.py must equal this file, and a test holds it to that. */
#include "bridge.h"

#define NEWEST_VERSION 3
#define HEADER_BYTES 4
#define HELLO_BYTES(version) (HEADER_BYTES + ((version) == 1 ? 14 : (version) == 2 ? 16 : 20))
#define COMMAND_BYTES(version) (HEADER_BYTES + ((version) == 1 ? 9 : 11 + 2 * STOP_STEPS))
#define FULL_SCALE 250 /* Of a step in a stop plan. */

#define SHORTEST_PULSE_US 800
#define LONGEST_PULSE_US 2200
#define TIMEOUT_MS 90 /* Leaves room under the promised 100 ms for the cable and the loop. */
#define STOP_AFTER_MS 40
#define TICKET_LIFE_MS 200
#define PAST_NEUTRAL_US 75     /* Outside an ESC's neutral range, even one that is off centre. */
#define DRIVE_SEEN_MS 50       /* At least two pulses have reached the ESC. */
#define DRIVE_FORGOTTEN_MS 500 /* Some ESCs allow reverse after a while in neutral. */

enum { KIND_HELLO = 1, KIND_COMMAND, KIND_REPORT };

typedef enum { ANSWER, IGNORE, MALFORMED } Verdict;

static uint16_t get16(const uint8_t *at) { return (uint16_t)(at[0] | (uint16_t)at[1] << 8); }

static uint32_t get32(const uint8_t *at) { return get16(at) | (uint32_t)get16(at + 2) << 16; }

static void put16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static uint16_t clamp(uint16_t value, uint16_t low, uint16_t high) {
    return value < low ? low : value > high ? high : value;
}

static uint32_t since(const Bridge *bridge, uint32_t then_ms) { return bridge->now_ms - then_ms; }

static void trip(Bridge *bridge, State cause) {
    bridge->barred_ms = bridge->now_ms;
    if (bridge->state == STATE_ARMED) {
        bridge->state = cause;
        bridge->stopping = true;
        bridge->tripped_ms = bridge->now_ms;
    }
}

static void watch_driving(Bridge *bridge, bool driving) {
    EscHistory *esc = &bridge->esc;
    if (driving) {
        if (!esc->driving) {
            esc->drive_began_ms = bridge->now_ms;
        }
        esc->driven_ms = bridge->now_ms;
        if (since(bridge, esc->drive_began_ms) >= DRIVE_SEEN_MS) {
            esc->may_brake = true;
        }
    } else if (since(bridge, esc->driven_ms) >= DRIVE_FORGOTTEN_MS) {
        esc->may_brake = false;
    }
    esc->driving = driving;
}

/* The ESC brakes again only once it has seen the car drive. So going forward starts with a stretch
 * of pulses past its neutral range. No stop cuts that short: the car would never brake. */
static bool must_drive_on(Bridge *bridge, bool forward, uint16_t wanted_us) {
    EscHistory *esc = &bridge->esc;
    if (!esc->driving) {
        bool starting = wanted_us >= bridge->settings.drive_us && !esc->may_brake;
        return forward && (esc->braking || starting);
    }
    if (since(bridge, esc->drive_began_ms) >= DRIVE_SEEN_MS) {
        esc->may_brake = true;
    }
    return !esc->may_brake;
}

/* A pulse under neutral brakes only in one unbroken stretch after driving. Any other time it
 * would reverse, so neutral goes out in its place. A bridge that is not active does neither. */
static void set_throttle(Bridge *bridge, bool forward, bool active, uint16_t brake_us) {
    const Settings *limits = &bridge->settings;
    EscHistory *esc = &bridge->esc;
    uint16_t wanted_us = forward ? bridge->wanted_us : limits->neutral_us;
    if (limits->version > 1 && active && must_drive_on(bridge, forward, wanted_us)) {
        uint16_t certain_us =
            clamp(limits->neutral_us + PAST_NEUTRAL_US, limits->drive_us, limits->max_us);
        wanted_us = clamp(wanted_us, certain_us, limits->max_us);
        forward = true;
    }
    watch_driving(bridge, forward && wanted_us >= limits->drive_us);
    esc->braking = active && !forward && (esc->braking || esc->may_brake);
    if (esc->braking) {
        esc->may_brake = false;
    }
    bridge->throttle_us = esc->braking ? brake_us : wanted_us;
}

/* Brake, neutral, reverse. An ESC that is ready to reverse takes that brake pulse for reverse too,
 * so it is a light one. From here until the car has driven forward, any stop is made at neutral. */
static void set_reverse(Bridge *bridge) {
    const Settings *limits = &bridge->settings;
    EscHistory *esc = &bridge->esc;
    if (!esc->reversing) {
        esc->reversing = true;
        esc->reverse_began_ms = bridge->now_ms;
    }
    esc->driving = esc->braking = esc->may_brake = false;
    uint32_t age_ms = since(bridge, esc->reverse_began_ms);
    if (age_ms < limits->reverse_brake_ms) {
        bridge->throttle_us = clamp(bridge->wanted_us, limits->brake_us, limits->light_brake_us);
    } else if (age_ms < (uint32_t)limits->reverse_brake_ms + limits->reverse_neutral_ms) {
        bridge->throttle_us = limits->neutral_us;
    } else {
        bridge->throttle_us = bridge->wanted_us;
    }
}

static uint16_t share_of(uint16_t low_us, uint16_t high_us, uint8_t step) {
    return (uint16_t)((uint32_t)(high_us - low_us) * clamp(step, 0, FULL_SCALE) / FULL_SCALE);
}

/* The plan plays once the next command is late, and at once if the car has been stopped by
 * anything but the host. A host that is braking has the poses, and so knows better. */
static void set_pulses(Bridge *bridge) {
    const Settings *limits = &bridge->settings;
    const StopPlan *plan = &bridge->plan;
    bool driven = bridge->state == STATE_ARMED && bridge->mode >= MODE_FORWARD;
    bool active = bridge->stopping || bridge->mode != MODE_OFF;
    uint16_t brake_us = bridge->mode == MODE_BRAKE ? bridge->wanted_us : limits->brake_us;
    uint32_t age_ms = since(bridge, plan->received_ms);
    uint32_t late_ms = age_ms > STOP_AFTER_MS ? age_ms - STOP_AFTER_MS : 0;
    if (active && plan->step_ms && (late_ms || !(driven || bridge->mode == MODE_BRAKE))) {
        uint32_t steps = late_ms / plan->step_ms;
        uint8_t step = steps < STOP_STEPS ? (uint8_t)steps : STOP_STEPS - 1;
        bridge->steering_us =
            limits->steering_min_us +
            share_of(limits->steering_min_us, limits->steering_max_us, plan->steering[step]);
        brake_us = limits->light_brake_us -
                   share_of(limits->brake_us, limits->light_brake_us, plan->brake[step]);
        driven = false;
    }
    if (driven && bridge->mode == MODE_REVERSE) {
        set_reverse(bridge);
    } else {
        bridge->esc.reversing = false;
        set_throttle(bridge, driven, active, brake_us);
    }
}

static bool is_sound(const Settings *settings) {
    return SHORTEST_PULSE_US <= settings->steering_min_us &&
           settings->steering_min_us < settings->steering_max_us &&
           settings->steering_max_us <= LONGEST_PULSE_US &&
           SHORTEST_PULSE_US <= settings->brake_us &&
           settings->brake_us <= settings->light_brake_us &&
           settings->light_brake_us <= settings->neutral_us &&
           settings->neutral_us < settings->drive_us && settings->drive_us <= settings->max_us &&
           settings->max_us <= LONGEST_PULSE_US;
}

static Verdict greet(Bridge *bridge, uint8_t version, uint16_t sequence, const uint8_t *body) {
    Settings settings = {
        .steering_min_us = get16(body),
        .steering_max_us = get16(body + 2),
        .brake_us = get16(body + 4),
        .neutral_us = get16(body + 6),
        .drive_us = get16(body + 8),
        .max_us = get16(body + 10),
        .brake_ms = get16(body + 12),
        .light_brake_us = get16(body + (version == 1 ? 4 : 14)),
        .reverse_brake_ms = version > 2 ? get16(body + 16) : 0,
        .reverse_neutral_ms = version > 2 ? get16(body + 18) : 0,
        .version = version,
    };
    if (!is_sound(&settings)) {
        return MALFORMED;
    }
    if (bridge->state == STATE_ARMED) {
        trip(bridge, STATE_INTERRUPTED);
    } else if (bridge->state == STATE_WAITING) {
        bridge->state = STATE_DISARMED;
        /* The report that answers this hello holds the first valid ticket. */
        bridge->barred_ms = bridge->kill_switch ? bridge->now_ms : bridge->now_ms - 1;
    }
    bridge->settings = settings;
    bridge->sequence = sequence;
    bridge->mode = MODE_OFF;
    return ANSWER;
}

/* A ticket is a reading of our own clock, so it shows that the request to arm was made just now,
 * and after the last trip. The kill switch bars every ticket for as long as it is open. */
static bool is_valid(const Bridge *bridge, uint32_t ticket_ms) {
    uint32_t age_ms = since(bridge, ticket_ms);
    return age_ms <= TICKET_LIFE_MS && age_ms < since(bridge, bridge->barred_ms);
}

static void take_plan(Bridge *bridge, const uint8_t *bytes) {
    StopPlan *plan = &bridge->plan;
    *plan = (StopPlan){.received_ms = bridge->now_ms};
    if (bridge->settings.version > 1) {
        plan->step_ms = get16(bytes);
        for (uint8_t i = 0; i < STOP_STEPS; i++) {
            plan->steering[i] = bytes[2 + i];
            plan->brake[i] = bytes[2 + STOP_STEPS + i];
        }
    }
}

static uint16_t within_range(const Settings *limits, Mode mode, uint16_t throttle_us) {
    switch (mode) {
    case MODE_BRAKE:
        return clamp(throttle_us, limits->brake_us, limits->light_brake_us);
    case MODE_REVERSE:
        return clamp(throttle_us, limits->brake_us, limits->neutral_us);
    default:
        return clamp(throttle_us, limits->neutral_us, limits->max_us);
    }
}

static Verdict obey(Bridge *bridge, uint8_t version, uint16_t sequence, const uint8_t *body) {
    const Settings *limits = &bridge->settings;
    uint16_t ahead = (uint16_t)(sequence - bridge->sequence);
    if (body[0] > (version > 2 ? MODE_REVERSE : MODE_ARM)) {
        return MALFORMED;
    }
    if (bridge->state == STATE_WAITING) {
        return ANSWER;
    }
    if (version != limits->version) {
        return MALFORMED;
    }
    if (ahead == 0 || ahead >= 0x8000) {
        return IGNORE;
    }
    bridge->sequence = sequence;
    bridge->mode = (Mode)body[0];
    bridge->commanded_ms = bridge->now_ms;
    bridge->steering_us = clamp(get16(body + 1), limits->steering_min_us, limits->steering_max_us);
    bridge->wanted_us = within_range(limits, bridge->mode, get16(body + 3));
    if (bridge->mode != MODE_OFF || !bridge->stopping) { /* An idle host must not spoil a stop. */
        take_plan(bridge, body + 9);
    }
    if (bridge->mode == MODE_OFF) {
        bridge->state = STATE_DISARMED;
    } else if (bridge->mode == MODE_ARM && is_valid(bridge, get32(body + 5))) {
        bridge->state = STATE_ARMED;
        bridge->stopping = false;
    }
    return ANSWER;
}

static bool is_spoken(uint8_t version) { return 1 <= version && version <= NEWEST_VERSION; }

static Verdict dispatch(Bridge *bridge, const uint8_t *payload, int8_t length) {
    if (length < HEADER_BYTES) {
        return MALFORMED;
    }
    uint8_t version = payload[0];
    if (!is_spoken(version)) {
        return ANSWER; /* The report tells that host which version we speak. */
    }
    if (payload[1] == KIND_HELLO && length == HELLO_BYTES(version)) {
        return greet(bridge, version, get16(payload + 2), payload + HEADER_BYTES);
    }
    if (payload[1] == KIND_COMMAND && length == COMMAND_BYTES(version)) {
        return obey(bridge, version, get16(payload + 2), payload + HEADER_BYTES);
    }
    return MALFORMED;
}

static void write_report(const Bridge *bridge, const uint8_t *request, uint8_t *frame) {
    uint8_t version = is_spoken(request[0]) ? request[0] : NEWEST_VERSION;
    uint8_t payload[REPORT_PAYLOAD_BYTES] = {version, KIND_REPORT};
    put16(payload + 2, get16(request + 2));
    payload[4] = (uint8_t)bridge->state;
    payload[5] = bridge->kill_switch;
    put16(payload + 6, (uint16_t)bridge->now_ms);
    put16(payload + 8, (uint16_t)(bridge->now_ms >> 16));
    put16(payload + 10, bridge->bad_frames);
    frame_write(payload, REPORT_PAYLOAD_BYTES, frame);
}

void bridge_tick(Bridge *bridge, uint32_t now_ms, bool kill_switch) {
    bridge->now_ms = now_ms;
    bridge->kill_switch = kill_switch;
    if (kill_switch) {
        trip(bridge, STATE_KILLED);
    }
    if (bridge->mode != MODE_OFF && since(bridge, bridge->commanded_ms) >= TIMEOUT_MS) {
        trip(bridge, STATE_TIMED_OUT);
        bridge->mode = MODE_OFF;
    }
    uint32_t stop_ms = bridge->settings.brake_ms + (uint32_t)STOP_STEPS * bridge->plan.step_ms;
    if (since(bridge, bridge->tripped_ms) >= stop_ms) {
        bridge->stopping = false;
    }
    set_pulses(bridge);
}

bool bridge_receive(Bridge *bridge, uint8_t byte, uint8_t report[REPORT_FRAME_BYTES]) {
    int8_t length = frame_read(&bridge->reader, byte);
    if (length == FRAME_INCOMPLETE) {
        return false;
    }
    Verdict verdict = dispatch(bridge, bridge->reader.bytes, length);
    if (verdict == MALFORMED) {
        bridge->bad_frames++;
    } else if (verdict == ANSWER) {
        set_pulses(bridge);
        write_report(bridge, bridge->reader.bytes, report);
    }
    return verdict == ANSWER;
}
