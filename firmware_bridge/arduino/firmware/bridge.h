/* The firmware's logic, free of any board. A Bridge starts as all zeros, which is disarmed and
 * sends no pulses. The board calls bridge_tick every millisecond and bridge_receive for every
 * byte, and makes the pulses that steering_us and throttle_us ask for. The pulses must cease if
 * its loop hangs, as by a watchdog, or the car would drive on. */
#ifndef BRIDGE_H
#define BRIDGE_H

#include <stdbool.h>
#include <stdint.h>

#include "frame.h"

#define NO_PULSE 0
#define STOP_STEPS 10
#define REPORT_PAYLOAD_BYTES 12
#define REPORT_FRAME_BYTES (REPORT_PAYLOAD_BYTES + FRAME_OVERHEAD)

typedef enum {
    STATE_WAITING, /* For a hello. */
    STATE_DISARMED,
    STATE_ARMED,
    STATE_TIMED_OUT,
    STATE_KILLED,
    STATE_INTERRUPTED, /* By a hello, while armed. */
} State;

typedef enum { MODE_OFF, MODE_BRAKE, MODE_FORWARD, MODE_ARM, MODE_REVERSE } Mode;

typedef struct {
    uint16_t steering_min_us, steering_max_us;
    uint16_t brake_us, neutral_us;
    uint16_t drive_us; /* From here up, the ESC is certainly out of its dead band. */
    uint16_t max_us;
    uint16_t brake_ms; /* How long to brake after a trip, beyond the length of the stop plan. */
    uint16_t light_brake_us; /* From here down, the ESC certainly brakes. */
    uint16_t reverse_brake_ms, reverse_neutral_ms; /* What comes before each stretch of reverse. */
    uint8_t version; /* Of the hello, and so of the commands that follow it. */
} Settings;

/* How to stop if no further command comes. The last step holds. */
typedef struct {
    uint16_t step_ms; /* 0 means that there is no plan. */
    uint8_t steering[STOP_STEPS], brake[STOP_STEPS];
    uint32_t received_ms;
} StopPlan;

/* What the ESC has been sent lately, which decides whether it would brake or reverse. */
typedef struct {
    bool driving, braking, may_brake, reversing;
    uint32_t drive_began_ms, driven_ms, reverse_began_ms;
} EscHistory;

typedef struct {
    uint16_t steering_us, throttle_us;
    State state;

    FrameReader reader;
    uint16_t sequence, bad_frames;
    Settings settings;

    Mode mode; /* Of the last command, until it expires. */
    uint16_t wanted_us;
    uint32_t commanded_ms;
    StopPlan plan;

    uint32_t now_ms;
    bool kill_switch;
    bool stopping; /* From a trip until the car must be at rest. */
    uint32_t tripped_ms;
    uint32_t barred_ms; /* Only a ticket from after this time can arm. */

    EscHistory esc;
} Bridge;

/* now_ms may wrap. kill_switch is true to stop the car. */
void bridge_tick(Bridge *bridge, uint32_t now_ms, bool kill_switch);

/* Returns true when it has written a report that the board is to send. */
bool bridge_receive(Bridge *bridge, uint8_t byte, uint8_t report[REPORT_FRAME_BYTES]);

#endif
