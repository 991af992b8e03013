; Plays DualGuard's planned stop on a VESC, once the host's commands cease.
; A frame is a step's length in units of 4 ms (0 for no plan), ten servo bytes and ten brake bytes.
; The host fills in the $names, and leaves these comments out. emulator.py must equal this file.
(def frame nil)
(def unanswered nil)
(def stamp (systime))

(def listen (lambda () (progn
  (recv ((event-data-rx . (? bytes))
         (progn (def stamp (systime)) (def frame bytes) (def unanswered bytes)))
        (_ nil))
  (listen))))

; After the last step, the VESC's own time-out brakes and the servo stays where it is.
(def play (lambda (bytes late-s)
  (if (and (> late-s 0) (> (bufget-u8 bytes 0) 0))
    (let ((step (to-i (/ late-s (* $step_s (bufget-u8 bytes 0))))))
      (if (< step $steps)
        (progn
          (set-servo (+ $servo_min (* $servo_unit (bufget-u8 bytes (+ 1 step)))))
          (set-brake (* $brake_unit (bufget-u8 bytes (+ 1 $steps step)))))
        nil))
    nil)))

; The echo comes from this loop, so it shows that both threads are alive.
(def watch (lambda () (progn
  (if unanswered (progn (def unanswered nil) (send-data frame)) nil)
  (if frame (play frame (- (secs-since stamp) $after_s)) nil)
  (yield 4000)
  (watch))))

(event-register-handler (spawn 100 listen))
(event-enable 'event-data-rx)
(watch)
